// Tests the built command line as a process: its exit statuses, its output streams, its files and its signals.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { CLI, folder, json, save, shell } from '../support/cli.js';
import { posixTest } from '../support/system.js';

const DECAY_MODEL = 'parameters: {k: 1}\ninitial: {X: 1}\nequations:\n  - dX = -k*X*dt + 0.5*dW\ntime: {end: 1}\n';
const SMALL_RUN = `sdegpu run ${save('decay.yaml', DECAY_MODEL)} --paths 100 --step 0.01`;
const ENDLESS_RUN = 'run cir --paths 1e11';
/** Some paths of this model fail, because they take the square root of a negative number. */
const FAILING_MODEL = DECAY_MODEL.replace('-k*X*dt', '-k*sqrt(X + 0.2)*dt');
const read = (name) => readFileSync(join(folder, name), 'utf8');

describe('standard error has the warnings of sdegpu and no messages from Dawn', () => {
  const BIASED_RUN = 'sdegpu run decay.yaml --paths 1000 --method euler --step 1 --backend gpu';

  test.each([
    ['a socket', `${BIASED_RUN} >/dev/null`, 'stderr'],
    ['a pipe', `${BIASED_RUN} 2>&1 >/dev/null | cat`, 'stdout'],
    ['a file', `${BIASED_RUN} 2>errors.txt >/dev/null; cat errors.txt`, 'stdout'],
  ])('when it is %s', (_, line, stream) => {
    expect(shell(line)[stream]).toMatch(/^warning: The (mean|variance) of X .* bias .*\n$/);
  });

  posixTest('and a run still works when standard error is closed', () => {
    expect(json(`2>&- ${SMALL_RUN}`).backend).toBe('gpu');
  });
});

describe('a failed path', () => {
  test.each([
    ['on the GPU', '--backend gpu --seed 3 --antithetic --set k=0.9 --every 0.5'],
    ['on the CPU', '--backend cpu --method euler --sensitivity k'],
    ['in a run with --error', '--backend cpu --error 0.01'],
  ])('%s ends the run with status 1 and a command that replays it', (_, flags) => {
    save("it's a root.yaml", FAILING_MODEL);
    const run = shell(`sdegpu run "it's a root.yaml" ${flags} --out failed.json`);
    expect(run).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/^error: Path \d+ failed at t = /),
    });
    expect(readdirSync(folder).join()).not.toContain('failed');
    const lines = run.stderr.trim().split('\n');
    const replay = shell(lines.at(-1));
    expect([replay.status, replay.stderr.split('\n')[0]]).toEqual([1, lines[0]]);
  });

  test('is counted and named with --keep-going', () => {
    const { failed, warnings } = json(
      `sdegpu run ${save('root.yaml', FAILING_MODEL)} --paths 1000 --step 0.1 --keep-going --backend cpu`,
    );
    expect(failed).toBeGreaterThan(0);
    expect(warnings[0]).toMatch(new RegExp(`^${failed} paths .* left out.* Path \\d+ failed`));
  });
});

test.each([
  ['run', /missing required argument/],
  ['rnu cir', /Did you mean run/],
  ['run cri', /Did you mean "cir"/],
  ['run .', /it is a folder/],
  ['run cir --pahts 10', /Did you mean --paths/],
  ['run cir --paths 1,000', /without commas/],
  ['run cir --paths -5', /--paths must be/],
  ['run cir --format xml', /table, json/],
  ['paths cir', /--index/],
  [`run ${save('wrong.yaml', DECAY_MODEL.replace('-k', '-kk'))}`, /^wrong\.yaml:4:\d+.*dX = -kk.*\^/s],
  [`${ENDLESS_RUN} --out missing/result.json`, /Cannot write missing\/result\.json/],
  [`${ENDLESS_RUN} --out .`, /it is a folder/],
  [`${ENDLESS_RUN} --out ''`, /Cannot write/],
  [`${ENDLESS_RUN} --out result.xlsx`, /implies no format/],
])('sdegpu %s is rejected with status 2', (args, message) => {
  expect(shell(`sdegpu ${args}`)).toEqual({ status: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test('a model gives the same result with a byte-order mark, in UTF-16 and from standard input', () => {
  const typeset = DECAY_MODEL.replace('-k*X', '−k×X').replaceAll('\n', '\r\n');
  const sources = [
    save('bom.yaml', `\ufeff${typeset}`),
    save('utf16.yaml', Buffer.from(`\ufeff${typeset}`, 'utf16le')),
    '- < decay.yaml',
  ];
  const run = (source) => json(`sdegpu run ${source} --paths 100 --step 0.1 --backend cpu`).observables;
  const expected = run('decay.yaml');
  for (const source of sources) expect(run(source)).toEqual(expected);
});

describe('--out', () => {
  test('takes its format from the extension, and leaves no temporary file', () => {
    const run = shell(`mkdir out && ${SMALL_RUN} --backend cpu --out out/result.json`);
    expect(run).toEqual({ status: 0, stdout: '', stderr: '' });
    expect(readdirSync(join(folder, 'out'))).toEqual(['result.json']);
    expect(JSON.parse(read('out/result.json')).paths).toBe(100);
  });

  posixTest('keeps the old file and prints the result if the new one cannot be written in full', () => {
    const old = save('old.json', 'old');
    const { status, stdout, stderr } = shell(
      `trap '' XFSZ; ulimit -f 1; ${SMALL_RUN} --every 0.01 --backend cpu --out ${old}`,
    );
    expect([status, read(old), JSON.parse(stdout).paths]).toEqual([2, 'old', 100]);
    expect(stderr).toMatch(/Cannot write old\.json.*standard output instead/);
    expect(readdirSync(folder).filter((name) => name.includes('old'))).toEqual([old]);
  });
});

posixTest.each(['gpu', 'cpu'])('Ctrl-C ends a run on the %s, and leaves --out as it was', async (backend) => {
  const args = [
    CLI,
    ...ENDLESS_RUN.split(' '),
    '--step',
    '0.01',
    '--backend',
    backend,
    '--out',
    save('stopped.json', 'old'),
  ];
  const child = spawn(process.execPath, args, { cwd: folder });
  const closed = once(child, 'close');
  await setTimeout(2000);
  child.kill('SIGINT');
  const [status, signal] = await closed;
  expect(signal ?? status).toBeOneOf(['SIGINT', 130]);
  expect(read('stopped.json')).toBe('old');
  expect(readdirSync(folder).filter((name) => name.includes('stopped'))).toEqual(['stopped.json']);
});

test('a pipe that is closed early is not an error', () => {
  const line = `sdegpu paths decay.yaml --index 0-99 --every 0.002 --step 1 --backend cpu --format csv | head -n 1`;
  expect(shell(line)).toMatchObject({ stdout: expect.stringContaining('time,'), stderr: '' });
});

describe('with no adapter', () => {
  const NO_ADAPTER = { SDEGPU_ADAPTER: 'none' };

  test('a run uses the CPU, and says why', () => {
    const { backend, warnings } = json(SMALL_RUN, NO_ADAPTER);
    expect([backend, warnings[0]]).toEqual(['cpu', expect.stringMatching(/on the CPU.*SDEGPU_ADAPTER is none/)]);
  });

  test('--backend gpu fails', () => {
    expect(shell(`${SMALL_RUN} --backend gpu`, NO_ADAPTER)).toMatchObject({ status: 1, stdout: '' });
  });

  test('devices marks the CPU', () => {
    expect(shell('sdegpu devices', NO_ADAPTER).stdout).toMatch(/\* +cpu.*SDEGPU_ADAPTER is none/s);
  });
});

test('a misspelt SDEGPU_ADAPTER is rejected', () => {
  const run = shell(SMALL_RUN, { SDEGPU_ADAPTER: 'llvm' });
  expect(run).toMatchObject({ status: 2, stderr: expect.stringMatching(/SDEGPU_ADAPTER.*opengl/) });
});

test.each([
  ['devices', /Runs use .*, since/],
  ['show', /heston-call/],
  ['show cir --wgsl', /Stratonovich.*@compute/s],
  ['paths decay.yaml --index 0,9999999 --step 0.1', /9,?999,?999/],
  ['run --help', /Examples:/],
])('sdegpu %s writes only to standard output', (args, answer) => {
  expect(shell(`sdegpu ${args}`)).toEqual({ status: 0, stdout: expect.stringMatching(answer), stderr: '' });
});
