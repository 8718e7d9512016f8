// Wireshark's dissectors read our sub-TLVs, inside packets laid out here from RFC 2328, RFC 3630 and RFC 5305.
import { expect, test } from 'vitest';
import { encodeLinkMetrics } from '../../src/index.js';
import { output } from '../support/child.js';
import { tempFile } from '../support/temp.js';
import { needs, testScope } from '../support/vitest.js';

needs({ tools: ['tshark'] });

const METRICS = {
  delay: { us: 5000, anomalous: true },
  minMaxDelay: { minUs: 4000, maxUs: 20_000_000 },
  delayVariation: { us: 300 },
  loss: { percent: 1.5, anomalous: true },
  residualBandwidth: { bytesPerSecond: 125_000_000 },
  availableBandwidth: { bytesPerSecond: 100_000_000 },
  utilizedBandwidth: { bytesPerSecond: 25_000_000 },
};
/** The three bandwidths in IEEE 754. Wireshark 4.0 prints these bits as an integer. */
const BANDWIDTH_BITS = [0x4cee6b28, 0x4cbebc20, 0x4bbebc20];

const hex = (value: number, bytes: number) => value.toString(16).padStart(2 * bytes, '0');
const size = (text: string) => text.replaceAll(' ', '').length / 2;

function ospfFrame(subTlvs: string): string {
  const link = `0001 0001 01000000 0002 0004 c6336402 ${subTlvs}`;
  const lsa = `0001 42 0a 01000001 c6336401 80000001 0000 ${hex(24 + size(link), 2)} 0002 ${hex(size(link), 2)} ${link}`;
  const update = `02 04 ${hex(28 + size(lsa), 2)} c6336401 00000000 0000 0000 0000000000000000 00000001 ${lsa}`;
  return `01005e000005 020000000001 0800 45c0 ${hex(20 + size(update), 2)} 00000000 01 59 0000 c0000201 e0000005 ${update}`;
}

function isisFrame(subTlvs: string): string {
  const reach = `16 ${hex(11 + size(subTlvs), 1)} 00000000000200 00000a ${hex(size(subTlvs), 1)} ${subTlvs}`;
  const lsp = `831b010014010000 ${hex(27 + size(reach), 2)} 04b0 0000000000010000 00000001 0000 03 ${reach}`;
  return `0180c2000015 020000000001 ${hex(3 + size(lsp), 2)} fefe03 ${lsp}`;
}

async function dissect(frame: string): Promise<string> {
  const length = hex(size(frame), 4);
  const pcap = `a1b2c3d4 0002 0004 ${hex(0, 8)} 0000ffff 00000001 ${hex(0, 8)} ${length} ${length} ${frame}`;
  const file = tempFile(testScope(), 'te.pcap', Buffer.from(pcap.replaceAll(' ', ''), 'hex'));
  return output(['tshark', '-n', '-V', '-r', file]);
}

/** Every one of `lines` is in the dissection, in this order. */
function expectLines(dissection: string, lines: string[]) {
  expect(dissection).not.toMatch(/Malformed/);
  let at = 0;
  for (const line of lines) {
    expect(dissection.slice(at)).toContain(line);
    at = dissection.indexOf(line, at) + line.length;
  }
}

test('an OSPF TE LSA', async () => {
  // Wireshark 4.0 frames sub-TLVs 30 to 33 but does not know them. Their values are those that it reads in IS-IS.
  expectLines(await dissect(ospfFrame(encodeLinkMetrics('ospf', METRICS).toString('hex'))), [
    ...['Unidirectional Link Delay: 5000 usec', 'TLV Type: 27', '(A) Anomalous: Set'],
    ...['Min/Max 4000/16777215 usec', 'TLV Type: 28', '(A) Anomalous: Not set'],
    ...['Delay Variation: 300 usec', 'TLV Type: 29'],
    ...['TLV Type: 30', 'TLV Value: 8007a120'],
    ...BANDWIDTH_BITS.flatMap((bits, i) => [`TLV Type: ${31 + i}`, `TLV Value: ${hex(bits, 4)}`]),
  ]);
});

test('an IS-IS LSP', async () => {
  expectLines(await dissect(isisFrame(encodeLinkMetrics('isis', METRICS).toString('hex'))), [
    ...['Link Delay (c=33, l=4)', 'Anomalous bit: Set', 'Delay: 5000\n'],
    ...['Link Delay (c=34, l=8)', 'Anomalous bit: Not set', 'Min Delay: 4000\n', 'Max Delay: 16777215'],
    ...['Variation (c=35, l=4)', 'Delay Variation: 300\n'],
    ...['Loss (c=36, l=4)', 'Anomalous bit: Set', 'Link Loss: 500000 (1.500000 %)'],
    ...['Residual', 'Available', 'Utilized'].map((name, i) => `${name} Bandwidth: ${BANDWIDTH_BITS[i]}`),
  ]);
});
