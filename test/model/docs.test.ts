/** Tests the examples in docs/models.md against the model reader. */
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { readDefinition } from '../../src/model/parse.js';
import { model, valueAt } from './support.js';

const page = readFileSync(new URL('../../docs/models.md', import.meta.url), 'utf8');

it('reads each complete model in the manual without warnings', () => {
  const models = [...page.matchAll(/```yaml\n([^`]*\nequations:[^`]*)```/g)].map(([, text]) => readDefinition(text));
  expect(models.map(({ noises, exact, warnings }) => [noises, [...exact.keys()], warnings])).toEqual([
    [['W'], [], []],
    [['W1', 'W2'], [], []],
    [['W1', 'W2'], [], []],
    [['W'], [], []],
    [['W'], ['X'], []],
  ]);
});

/** Finds the table whose first heading is `heading`, and returns the code spans in the first two cells of each row. */
function tableUnder(heading) {
  const rows = page
    .slice(page.indexOf(`| ${heading} `))
    .split('\n\n')[0]
    .split('\n')
    .slice(2);
  return rows.map((row) =>
    row
      .split('|')
      .slice(1, 3)
      .map((cell) => [...cell.matchAll(/`([^`]+)`/g)].map(([, text]) => text)),
  );
}

/** Returns the values of an expression at two points, one on each side of the strike K. */
function valuesOf(text) {
  const definition = model({
    parameters: '{mu: 2, kappa: 3, theta: 5, sigma: 7, r: 11, sigma1: 13, xbar: 17, K: 19}',
    initial: '{S: 1, X: 1}',
    equations: '[dS = dt, dX = dt]',
    observe: `\n  a: '${text}'`,
  });
  return [10, 30].map((S) => valueAt(definition, definition.observables[0].expression, { states: [S, 0.3] }));
}

it.each(tableUnder('Printed'))('reads %j as the manual says', (printed, plain) =>
  expect(printed.map(valuesOf)).toEqual(plain.map(valuesOf)),
);

it.each(tableUnder('Refused').flatMap(([texts]) => texts))('rejects %s as ambiguous, as the manual says', (text) =>
  expect(() => valuesOf(text)).toThrow('could mean'),
);
