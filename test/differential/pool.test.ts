// The runner is given a stand-in for sdegpu, which misbehaves as the first line of the model tells it to.
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { VERDICTS } from './judge.js';
import { DEFAULT_SETTINGS, runTrials } from './pool.js';

const STAND_IN = `
  export const parseModel = (text) => text.split(/\\s/)[1];
  export function simulate(conduct, { paths }) {
    while (conduct === 'hang');
    if (conduct === 'crash') process.exit(3);
    if (conduct === 'refuse') throw new Error('No.');
    const X = { mean: [0, Number(conduct)], meanError: [0, 0], meanBias: [], meanBiasError: [] };
    Object.assign(X, { variance: [0, 0], varianceError: [0, 0], varianceBias: [], varianceBiasError: [] });
    return { paths, times: [0, 1], observables: { X }, warnings: [], steps: {} };
  }`;

const modelFor = (conduct) => `# ${conduct}
# reference: {"rates": [1]}
{ initial: { X: 0 }, equations: [dX = 2*dt], time: { end: 1 }, observe: { X: X } }`;

test('a run that hangs, crashes or refuses gets its verdict, and the later models still run', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'sdegpu-differential-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'dist'));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(folder, 'dist/node.js'), STAND_IN);
  const settings = { ...DEFAULT_SETTINGS, package: folder, references: join(folder, 'references'), seconds: 1 };

  const outcomes = await runTrials(['hang', 'crash', 'refuse', 2, 2.01].map(modelFor), settings);
  const { slow, failed, right, miss } = VERDICTS;
  expect(outcomes.map(({ verdict }) => verdict)).toEqual([slow, failed, failed, right, miss]);
  expect(outcomes[1].text).toContain('status 3');
  // The models differ only in a comment, so they share one cached reference.
  expect(readdirSync(settings.references)).toHaveLength(1);
});
