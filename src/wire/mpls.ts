// Label stack entries (RFC 3032), the entropy label (RFC 6790) and the G-ACh header (RFC 5586).

export const MAX_LABEL = 2 ** 20 - 1;
export const FIRST_UNRESERVED_LABEL = 16;
export const LABEL_BYTES = 4;
export const BOTTOM_OF_STACK = 0x100;
export const ENTROPY_LABEL_INDICATOR = 7;
export const GAL = 13;
export const LABEL_TTL = 255;

export function labelEntry(label: number, trafficClass: number, ttl: number): number {
  return (label << 12) | (trafficClass << 9) | ttl;
}

export function labelOf(entry: number): number {
  return entry >>> 12;
}

/** A stack for the top first, with the bottom-of-stack bit on the last entry. */
export function encodeLabelStack(labels: readonly number[], trafficClass = 0): Buffer {
  const bytes = Buffer.alloc(labels.length * LABEL_BYTES);
  labels.forEach((label, index) => {
    if (!Number.isInteger(label) || label < 0 || label > MAX_LABEL)
      throw new RangeError(`${label} is not a 20-bit label`);
    const ttl = labels[index - 1] === ENTROPY_LABEL_INDICATOR ? 0 : LABEL_TTL;
    const bottom = index === labels.length - 1 ? BOTTOM_OF_STACK : 0;
    bytes.writeInt32BE(labelEntry(label, trafficClass, ttl) | bottom, index * LABEL_BYTES);
  });
  return bytes;
}
