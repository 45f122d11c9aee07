// Tests that a command which is stopped while it writes leaves no temporary file for good.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { draftPathOf } from '../../src/hosts/node/drafts.js';
import { checkWritable } from '../../src/hosts/node/files.js';
import { CLI, folder, save, shell } from '../support/cli.js';
import { posixTest } from '../support/system.js';

const MODEL = save('walk.yaml', '{initial: {X: 0}, equations: [dX = dW], time: {end: 1}}');
const FLAGS = '--method euler --step 0.5 --backend cpu';
const newFolder = () => mkdtempSync(join(folder, 'out-'));
const draftsIn = (out) => readdirSync(out).filter((name) => name.endsWith('.tmp'));

/** Starts a long `paths` command. Once it is writing, returns a function that sends it a signal and awaits its end. */
async function startWriting(out) {
  const words = [CLI, 'paths', MODEL, ...FLAGS.split(' '), '--index', '0:19999999', '--out', join(out, 'paths.npy')];
  const child = spawn(process.execPath, words, { cwd: folder });
  onTestFinished(() => void child.kill('SIGKILL'));
  const closed = once(child, 'close');
  const isWriting = () => draftsIn(out).some((name) => statSync(join(out, name), { throwIfNoEntry: false })?.size);
  while (child.exitCode === null && !isWriting()) await setTimeout(20);
  return async (signal) => {
    child.kill(signal);
    expect((await closed)[1]).toBe(signal);
  };
}

posixTest('SIGTERM removes the temporary file of paths', async () => {
  const out = newFolder();
  const stop = await startWriting(out);
  await stop('SIGTERM');
  expect(readdirSync(out)).toEqual([]);
});

posixTest(
  'the next command removes the temporary file of a killed process, but not that of a running one',
  async () => {
    const out = newFolder();
    const stop = await startWriting(out);
    checkWritable(join(out, 'paths.npy'));
    expect(draftsIn(out)).toHaveLength(1);
    await stop('SIGKILL');
    expect(draftsIn(out)).toHaveLength(1);
    expect(shell(`sdegpu run ${MODEL} ${FLAGS} --paths 10 --out "${out}/other.csv"`).status).toBe(0);
    expect(readdirSync(out)).toEqual(['other.csv']);
  },
);

posixTest('a signal during the write of a result takes effect once the file is complete', () => {
  const out = newFolder();
  const hook = `const fs = require('node:fs');
    fs.fsyncSync = () => process.kill(process.pid, 'SIGTERM');
    require('node:module').syncBuiltinESMExports();`;
  const NODE_OPTIONS = `--require ./${save('signal.cjs', hook)}`;
  const { status } = shell(`sdegpu run ${MODEL} ${FLAGS} --paths 10 --out "${out}/a.json"; exit $?`, { NODE_OPTIONS });
  expect([status, readdirSync(out)]).toEqual([128 + 15, ['a.json']]);
  expect(JSON.parse(readFileSync(join(out, 'a.json'), 'utf8')).paths).toBe(10);
});

test("another machine's temporary file is removed only after a day, and other files never are", () => {
  const out = newFolder();
  const foreign = (name) => basename(draftPathOf(name)).replace(/sdegpu-\w+/, 'sdegpu-00000000');
  const hoursOld = { [foreign('recent')]: 20, [foreign('old')]: 30, '.notes.4242.tmp': 30 };
  for (const [name, hours] of Object.entries(hoursOld)) {
    const time = new Date(Date.now() - hours * 3600e3);
    writeFileSync(join(out, name), '');
    utimesSync(join(out, name), time, time);
  }
  checkWritable(join(out, 'result.json'));
  expect(readdirSync(out).sort()).toEqual(['.notes.4242.tmp', foreign('recent')]);
});
