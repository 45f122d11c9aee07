// The first generated models, run with the built package. `npm run test:differential` runs as many as you like.
import { expect, test } from 'vitest';
import { inProject } from '../support/built.js';
import { range } from '../random-models/oracle/numerics.js';
import { sized } from '../support/power.js';
import { generate } from './grammar/generate.js';
import { VERDICTS } from './judge.js';
import { DEFAULT_SETTINGS } from './pool.js';
import { trial } from './trial.js';

// The quick size takes three cheap models, which between them have an oscillator, a fast state, jumps and events.
const numbers = sized({ quick: [9, 13, 38], full: range(20) });

test.each(numbers)('generated model %i agrees with the reference, or warns with cause', async (number) => {
  const { verdict, text } = await trial(generate(number), { ...DEFAULT_SETTINGS, package: inProject('') });
  const replay = `npm run test:differential -- --show ${number}`;
  expect([VERDICTS.right, VERDICTS.warned], `${text} (${replay})`).toContain(verdict);
});
