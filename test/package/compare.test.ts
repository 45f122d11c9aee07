// `npm run compare` must overlook only names, comments, wording and timings.
import { expect, test } from 'vitest';
import { differencesBetween } from '../../scripts/compare/differences.js';

const KERNEL = `
  struct Lane { root: u32, node: u32 }
  const LIMIT = 4u;
  fn next(lane: Lane, by: u32) -> u32 { let sum = lane.root + by; return min(sum, LIMIT); }`;

const RECORD = {
  plan: { spec: { step: 0.1 }, warnings: ['The step is long.'] },
  result: { seconds: 1, observables: { X: { mean: [0, 0.3] } } },
  kernels: [KERNEL],
};

const kindsOfDifference = (changes) => differencesBetween(RECORD, { ...RECORD, ...changes }).map(({ kind }) => kind);

test('timings are ignored, and a reworded warning is only a difference of wording', () => {
  expect(kindsOfDifference({ result: { ...RECORD.result, seconds: 2 } })).toEqual([]);
  expect(kindsOfDifference({ plan: { ...RECORD.plan, warnings: ['The step is too long.'] } })).toEqual(['wording']);
});

test('a lost warning, a new field and a change in the last bit of a number are differences', () => {
  expect(kindsOfDifference({ plan: { ...RECORD.plan, warnings: [] } })).toEqual(['plan']);
  expect(kindsOfDifference({ plan: { ...RECORD.plan, levels: 2 } })).toEqual(['plan']);
  expect(kindsOfDifference({ result: { observables: { X: { mean: [0, 0.1 + 0.2] } } } })).toEqual(['result']);
});

test('a kernel with other names, comments and layout is the same kernel', () => {
  const renamed = `
    struct Path { interval: u32, leaf: u32, }
    const MAX = 4u; // A comment.
    fn advance(path: Path, steps: u32) -> u32 {
      let total = path.interval + steps;
      return min(total, MAX);
    }`;
  expect(kindsOfDifference({ kernels: [renamed] })).toEqual([]);
});

test.each([
  ['4u', '5u'],
  ['min(', 'max('],
  ['lane.root', 'lane.node'],
  ['min(sum', 'min(by'],
])('a kernel in which %s becomes %s is a different kernel', (from, to) => {
  expect(kindsOfDifference({ kernels: [KERNEL.replace(from, to)] })).toEqual(['kernels']);
});
