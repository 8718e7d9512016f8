import type { Carrier, CarrierSpec } from './carrier.js';
import type { Network } from './network.js';
import { UdpCarrier } from './udp.js';

export function openCarrier(network: Network, _encap: string, spec: CarrierSpec): Promise<Carrier> {
  return UdpCarrier.open(network, spec);
}
