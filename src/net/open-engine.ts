import { LocalFault, UsageError } from '../errors.js';
import type { Log } from '../log.js';
import type { Engine } from './engine.js';
import { KernelEngine } from './kernel-engine.js';
import { loadAddon } from './native/addon.js';
import { PortableEngine } from './portable-engine.js';

export function openEngine(choice: 'auto' | 'kernel' | 'portable', taiOffset: number | undefined, log: Log): Engine {
  if (choice === 'portable') return new PortableEngine(taiOffset);
  const addon = loadAddon();
  if (typeof addon !== 'string') return new KernelEngine(addon, taiOffset);
  if (choice === 'kernel') throw new LocalFault(`the kernel engine is not available: ${addon}; try --engine portable`);
  log('warn', 'using the portable engine, whose timestamps are less exact', { cause: addon });
  return new PortableEngine(taiOffset);
}

/** Refuses, by name, a feature that the portable engine lacks. */
export function needKernel(engine: Engine, feature: string): KernelEngine {
  if (engine instanceof KernelEngine) return engine;
  throw new UsageError(`${feature} needs the kernel engine, and the portable engine is in use`);
}
