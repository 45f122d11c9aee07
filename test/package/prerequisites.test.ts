import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { confirmInstall } from '../../scripts/prerequisites.js';

/** Asks to install two packages, and types `typed` before the input ends. */
async function ask(isTTY, typed) {
  const input = Object.assign(new PassThrough(), { isTTY });
  const output = new PassThrough();
  const agreeing = confirmInstall(['redis-server', 'git'], [['apt-get', 'install', 'git']], { input, output });
  input.write(typed);
  setImmediate(() => input.end());
  return { agreed: await agreeing, printed: String(output.read()) };
}

test.each([
  ['y\n', true],
  [' Yes \n', true],
  ['\n', false],
  ['no\n', false],
  ['', false],
])('at a terminal, the answer %j to installing system packages means %s', async (typed, expected) => {
  const { agreed, printed } = await ask(true, typed);
  expect(printed).toMatch(/redis-server, git[^]*apt-get install git[^]*\[y\/N\]/);
  expect(agreed).toBe(expected);
});

test('without a terminal, the packages are named and nothing is asked', async () => {
  const { agreed, printed } = await ask(false, '');
  expect(printed).toContain('redis-server, git');
  expect(printed).not.toContain('?');
  expect(agreed).toBe(true);
});
