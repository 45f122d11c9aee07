/** Tests reading with a size limit and atomic writing, including pipes, permissions and symbolic links. */
import { chmodSync, lstatSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bundledModels, checkWritable, loadModel, readAtMost, writeAtomically } from '../../src/hosts/node/files.js';
import { folder, save, shell } from '../support/cli.js';
import { isWindows, posixTest } from '../support/system.js';

const inFolder = (name) => join(folder, name);

test('every bundled model loads by its name', () => {
  expect(bundledModels()).toContain('cir');
  for (const name of bundledModels()) expect(loadModel(name).name).toBe(name);
});

test('a file is read up to its limit, and an endless one is refused', () => {
  const path = inFolder(save('five', '12345'));
  expect(readAtMost(path, 5)).toHaveLength(5);
  expect(() => readAtMost(path, 4)).toThrow(/larger than the limit/);
  if (!isWindows) expect(() => readAtMost('/dev/zero', 3e6)).toThrow(/limit of 3 MB/);
});

test('standard input may be a slow, non-blocking pipe', () => {
  // Node makes a pipe non-blocking when it opens it as a stream.
  const NODE_OPTIONS = `--require ./${save('open-input.cjs', 'process.stdin;')}`;
  const line = `(sleep 1.5; echo '{initial: {X: 0}, equations: [dX = dW], time: {end: 1}}') | sdegpu show - --source`;
  expect(shell(line, { NODE_OPTIONS })).toMatchObject({ status: 0, stdout: expect.stringContaining('dX = dW') });
});

posixTest.each([0o600, 0o666])('overwriting a file keeps its permissions %i', (mode) => {
  const path = inFolder(save('mode', 'old'));
  chmodSync(path, mode);
  writeAtomically(path, 'new');
  expect([readFileSync(path, 'utf8'), statSync(path).mode & 0o777]).toEqual(['new', mode]);
});

test.each(['present', 'absent'])('writing follows a symbolic link whose target is %s', (target) => {
  if (target === 'present') save(target, 'old');
  const link = inFolder(`to-${target}`);
  symlinkSync(target, link);
  writeAtomically(link, 'new');
  expect([lstatSync(link).isSymbolicLink(), readFileSync(inFolder(target), 'utf8')]).toEqual([true, 'new']);
});

test('a file name of the maximum length can be written', () => {
  const path = inFolder('x'.repeat(255));
  checkWritable(path);
  writeAtomically(path, 'new');
  expect(readFileSync(path, 'utf8')).toBe('new');
});

test('checkWritable rejects a path that uses a file as a folder', () => {
  expect(() => checkWritable(inFolder(`${save('plain', '')}/result`))).toThrow(/not a folder/);
});
