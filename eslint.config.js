import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Imports point one way. Each layer lists the layers that it may not import. */
const forbidden = {
  wire: ['measure', 'net', 'report', 'pcep', 'config', 'agent', 'cli'],
  measure: ['net', 'report', 'pcep', 'config', 'agent', 'cli'],
  net: ['report', 'pcep', 'config', 'agent', 'cli'],
  report: ['net', 'pcep', 'config', 'agent', 'cli'],
  pcep: ['net', 'report', 'config', 'agent', 'cli'],
  config: ['net', 'report', 'pcep', 'agent', 'cli'],
  agent: ['cli'],
};
const withoutIo = ['wire', 'measure'];

const layers = Object.entries(forbidden).map(([layer, others]) => {
  const patterns = [{ regex: `^(\\.\\./)+(${others.join('|')})/`, message: 'See docs/architecture.md.' }];
  const rules = { 'no-restricted-imports': ['error', { patterns }] };
  if (withoutIo.includes(layer)) {
    patterns.push({ regex: '^node:(?!crypto$)', message: 'Protocol logic does no I/O.' });
    rules['no-restricted-globals'] = ['error', 'process', 'Date', 'performance', 'setTimeout', 'setInterval'];
  }
  return { files: [`src/${layer}/**`], rules };
});

export default ts.config(
  { ignores: ['dist', '.cache'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  ...layers,
);
