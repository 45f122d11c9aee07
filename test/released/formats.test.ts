// The files in format-1 were written by release 0.1.0. Every later release must open them as they are.
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { inProject, scratch, sdegpu } from '../support/built.js';

const { formatResult, mergeResults, parseModel, simulate } = sdegpu;
const pathOf = (name) => inProject(`test/released/format-1/${name}`);
const result = JSON.parse(readFileSync(pathOf('result.json'), 'utf8'));
const { paths, seed, method, step, tol, backend, options } = result;
const settings = { paths, seed, method, step, tol, backend, ...options };
const model = parseModel(result.source, { file: 'decay.yaml' });

const moments = ({ observables: { X } }) => [...X.mean, ...X.variance];
const statistics = (actual) => {
  const { meanBias, quantiles, sensitivities } = actual.observables.X;
  return [
    ...moments(actual),
    meanBias[1],
    ...quantiles[0.5].value,
    ...sensitivities.a.value,
    actual.paths,
    actual.steps.accepted,
  ];
};
const near = (values) => values.map((value) => expect.closeTo(value, 11));

test('a stored result prints, and its settings repeat it', async () => {
  expect(await formatResult(result, 'csv')).toContain(`1,X,mean,,${result.observables.X.mean[1]},`);
  expect(await formatResult(result, 'table')).toContain('decay');
  expect(moments(await simulate(model, settings))).toEqual(near(moments(result)));
});

test('stored shards merge to that result', async () => {
  const merged = await mergeResults(['shard-2.json', 'shard-1.json'].map((name) => readFileSync(pathOf(name))));
  expect(statistics(merged)).toEqual(near(statistics(result)));
});

test('a stored checkpoint resumes to that result', async () => {
  const [checkpoint, notices] = [join(scratch, 'run.checkpoint'), []];
  copyFileSync(pathOf('half.checkpoint'), checkpoint);
  const resumed = await simulate(model, { ...settings, checkpoint, onNotice: (text) => notices.push(text) });
  expect(notices).toEqual([expect.stringContaining('8,192 of 9,000 paths are done')]);
  expect(statistics(resumed)).toEqual(near(statistics(result)));
});
