// Runs every command that takes a model on every model in the folder models/. The commands run in this process, with
// few paths and given steps. The full size adds every format of every command, a run whose step the pilot
// chooses, and a fit of the models that come without data.
import { tableFromIPC } from 'apache-arrow';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { bundledModels, loadModel } from '../../src/hosts/node/files.js';
import { instantiate } from '../../src/model/instance.js';
import { reportedObservables } from '../../src/model/observables.js';
import { FORMATS } from '../../src/report/format.js';
import { projectFile } from '../support/models.js';
import { isFullPower, sized } from '../support/power.js';
import { expectNear, range } from '../support/statistics.js';

const folder = mkdtempSync(join(tmpdir(), 'sdegpu-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** Runs a command, and returns its standard output. */
async function sdegpu(...words) {
  let output = '';
  const spies = [
    vi.spyOn(console, 'log').mockImplementation((text) => (output += `${text}\n`)),
    vi.spyOn(process.stdout, 'write').mockImplementation((text) => Boolean((output += text))),
    vi.spyOn(console, 'error').mockImplementation(() => {}),
  ];
  try {
    await createProgram().parseAsync(words.map(String), { from: 'user' });
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return output;
}

const CSV_ROWS = /^[^\n]+,[^\n]+\n.+/;
const STARTS = { table: /^\S+: .*paths/, json: /^\{\n {2}"format": 1/, csv: CSV_ROWS, html: /^<!doctype html>/i };

describe.each(bundledModels())('%s', (model) => {
  const definition = loadModel(model);
  const { times, values } = instantiate(definition, {});
  const observables = reportedObservables(definition).map(({ name }) => name);
  const [start, end] = [times[0], times.at(-1)];
  const span = end - start;
  const settings = ['--paths', 8, '--step', span / 4, '--tol', 1, '--backend', 'cpu'];
  const flags = [...settings, '--every', span];
  const inFolder = (name) => join(folder, `${model}-${name}`);
  const read = (name) => JSON.parse(readFileSync(inFolder(name), 'utf8'));
  // The size of an indexed model cannot be fitted, and comes first among its parameters.
  const [parameter, parameterValue] = [definition.parameters.at(-1).name, values.at(-1)];

  /** Stores the result of `command`, and has `report` convert it. At full size, `command` writes each format too. */
  async function expectFormats(formats, name, command) {
    await sdegpu(...command, '--out', inFolder(name));
    for (const format of formats) {
      const texts = [await sdegpu('report', inFolder(name), '--format', format)];
      if (isFullPower) texts.push(await sdegpu(...command, '--format', format));
      for (const text of texts) {
        expect(text).toMatch(STARTS[format]);
        // A warning may say that a derived value is undefined at some time.
        expect(text).not.toMatch(/\bundefined\b(?! at t = )|\[object /);
      }
    }
    return read(name);
  }

  test('show, with each of its flags', async () => {
    const description = await sdegpu('show', model, '--wgsl');
    expect(description).toMatch(/\nStates\n.*\nObservables\n.*\nMethod\n.*\nKernel\n.*@compute/s);
    expect(await sdegpu('show', model, '--source')).toBe(definition.source);

    const [, method] = /\nMethod\n +(\w+)/.exec(description);
    const changes = ['--set', `${parameter}=${parameterValue}`, '--end', start + 2 * span, '--every', span / 2];
    const changed = await sdegpu('show', model, '--method', method, ...changes);
    expect(changed).toMatch(new RegExp(`, 5 outputs\n.*Method\n +${method}\n$`, 's'));
  });

  test('run, merge and report', async () => {
    const count = sized({ quick: 1, full: 2 });
    const command = ['run', model, ...flags, '--quantiles', 0.5];
    const shards = range(count).map((i) => inFolder(`shard-${i}.json`));
    for (const [i, file] of shards.entries()) await sdegpu(...command, '--shard', `${i + 1}/${count}`, '--out', file);
    const merged = await expectFormats(FORMATS, 'merged.json', ['merge', ...shards]);
    expect(Object.keys(merged.observables)).toEqual(observables);

    // The only shard of a run is also its whole result.
    const whole = isFullPower ? await expectFormats(FORMATS, 'run.json', command) : read('shard-0.json');
    for (const name of observables) {
      const expected = whole.observables[name].mean.at(-1);
      // A conditional observable has no mean if no path meets its condition.
      if (expected === null) expect(merged.observables[name].mean.at(-1)).toBeNull();
      else expectNear(merged.observables[name].mean.at(-1), expected, 1e-9 * Math.abs(expected), name);
    }
  });

  test('paths', async () => {
    const command = ['paths', model, ...flags, '--index', '0:1'];
    const formats = sized({ quick: ['table', 'csv'], full: FORMATS });
    const { times: outputs, trajectories } = await expectFormats(formats, 'paths.json', command);
    expect(trajectories.map((path) => Object.keys(path.observables))).toEqual([observables, observables]);
    if (!isFullPower) return;
    for (const name of ['paths.arrow', 'paths.npy']) await sdegpu(...command, '--out', inFolder(name));
    const { numRows, numCols } = tableFromIPC(readFileSync(inFolder('paths.arrow')));
    expect([numRows, numCols]).toEqual([2 * outputs.length, 2 + observables.length]);
    expect(readFileSync(inFolder('paths.npy'), 'latin1')).toContain(`(2, ${outputs.length}, ${observables.length})`);
  });

  if (isFullPower) {
    test('run, with the default settings', async () =>
      expect(await sdegpu('run', model, '--paths', 1000)).toMatch(STARTS.table));
  }

  if (!isFullPower && !existsSync(projectFile(`models/${model}.csv`))) return;
  test("fit, to the run's own means", async () => {
    const { observables: results } = read('merged.json');
    const rows = observables
      .filter((name) => results[name].mean.at(-1) !== null)
      .map((name) => `${end},"${name}",${results[name].mean.at(-1)}`);
    writeFileSync(inFolder('data.csv'), ['time,observable,value', ...rows].join('\n'));
    const data = ['--data', inFolder('data.csv'), '--free', parameter];
    const { fit } = JSON.parse(
      await sdegpu('fit', model, ...data, ...settings, '--sampling', 'random', '--format', 'json'),
    );
    expect([fit.converged, Object.keys(fit.parameters), fit.rows.length]).toEqual([true, [parameter], rows.length]);
  });
});
