// Tests that --out never overwrites a command's input or a checkpoint, even through a link or a different path.
import { linkSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { folder, save, shell } from '../support/cli.js';

const RUN = 'run m.json --paths 8192 --step 1 --backend cpu';
const pathOf = (name) => join(folder, name);
/** Returns the name and the content of every file in the scratch folder. */
const folderContents = () =>
  readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ name }) => [name, readFileSync(pathOf(name), 'latin1')]);

beforeAll(() => {
  save('m.json', JSON.stringify({ initial: { X: 0 }, equations: ['dX = dW'], time: { end: 1 } }));
  for (const flags of ['--shard 1/2 --out a.json', '--shard 2/2 --out b.json', '--checkpoint saved.json'])
    expect(shell(`sdegpu ${RUN} ${flags}`).status).toBe(0);
  // A checkpoint can still be resumed after an editor has indented it and saved it as UTF-16.
  const indented = JSON.stringify(JSON.parse(readFileSync(pathOf('saved.json'), 'utf8')), null, 2);
  save('utf16.json', Buffer.from(`\ufeff${indented}`, 'utf16le'));
  // These links give the same files other names.
  mkdirSync(pathOf('sub'));
  symlinkSync(folder, pathOf('sub/up'), 'junction');
  linkSync(pathOf('m.json'), pathOf('hard.json'));
  for (const name of ['m', 'a', 'saved', 'new']) symlinkSync(pathOf(`${name}.json`), pathOf(`to-${name}.json`));
});

test.each([
  [`${RUN} --out m.json`, 'the model'],
  [`${RUN} --out to-m.json`, 'the model'],
  [`${RUN} --out hard.json`, 'the model'],
  ['run - --out m.json < m.json', 'the model'],
  ['paths m.json --index 0 --out sub/up/m.json', 'the model'],
  ['merge a.json b.json --out b.json', 'one of the shards'],
  ['merge a.json b.json --out to-a.json', 'one of the shards'],
  ['report to-a.json --out a.json', 'the stored result'],
  [`${RUN} --checkpoint saved.json --out to-saved.json`, 'the same file as --checkpoint'],
  [`${RUN} --checkpoint new.json --out to-new.json`, 'the same file as --checkpoint'],
  [`${RUN} --checkpoint sub/up/new.json --out new.json`, 'the same file as --checkpoint'],
  [`${RUN} --out to-saved.json`, 'a checkpoint'],
  ['merge a.json b.json --out utf16.json', 'a checkpoint'],
])('%s is rejected, and no file changes', (line, description) => {
  const before = folderContents();
  expect(shell(`sdegpu ${line}`)).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(`is ${description}`),
  });
  expect(folderContents()).toEqual(before);
});

test('an earlier result may be replaced', () => {
  for (const seed of [1, 2]) expect(shell(`sdegpu ${RUN} --seed ${seed} --out result.json`).status).toBe(0);
  expect(JSON.parse(readFileSync(pathOf('result.json'), 'utf8')).seed).toBe(2);
});
