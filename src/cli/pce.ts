import type { Command } from 'commander';
import type { Runner } from './command.js';

export const addPce: (program: Command, run: Runner) => void = () => {};
