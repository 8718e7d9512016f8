import type { Carrier, CarrierSpec } from './carrier.js';
import type { Network } from './network.js';
import { UdpCarrier } from './udp.js';

/** The segment-routed encapsulations load only when they are used. */
export async function openCarrier(network: Network, encap: string, spec: CarrierSpec): Promise<Carrier> {
  if (encap === 'mpls') return (await import('./mpls.js')).openMpls(network, spec);
  if (encap === 'mpls-ip-udp') return (await import('./mpls-ip-udp.js')).openMplsIpUdp(network, spec);
  if (encap === 'mpls-in-udp') return (await import('./mpls-in-udp.js')).openMplsInUdp(network, spec);
  if (encap === 'mpls-in-ip') return (await import('./mpls-in-ip.js')).openMplsInIp(network, spec);
  if (spec.returnsByLabels) return (await import('./mpls-ip-udp.js')).openUdpWithLabelledReturn(network, spec);
  return spec.segments ? (await import('./srv6.js')).openSrv6(network, spec) : UdpCarrier.open(network, spec);
}
