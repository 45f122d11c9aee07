/** Tests the accuracy in f32 of formulas that are 0/0 at a point, and runs of models that have them. */
import { expect, test } from 'vitest';
import { state } from '../../src/model/definition.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { emit, WGSL } from '../../src/symbolic/emit.js';
import { onGpu, wgslNumbers } from '../support/gpu.js';
import { argumentsAround, differences, graphOf, LIMITS } from '../support/limits.js';
import { sde } from '../support/models.js';
import { sized } from '../support/power.js';
import { expectNear } from '../support/statistics.js';

const formulas = sized({ quick: LIMITS.filter((_, i) => i % 5 === 0), full: LIMITS });

// Where a patch ends, a zero of third order loses about 7 bits of f32's 24, and each derivative loses 2 or 3 more.
test.each(formulas)('%s and its slope are accurate in f32 around X = %d', async (text, point, scale, expected) => {
  const graphs = [graphOf(text), derivative(graphOf(text), state(0))];
  const code = emit(graphs, WGSL, { known: ({ op, value }) => (op === 'variable' ? `x[${value}]` : undefined) });
  const rows = argumentsAround(point, scale).map((x) => [x, 1.5]);
  const results = await wgslNumbers(rows, code.statements, graphs.map(code.number));
  rows.forEach(([x], i) => {
    const size = Math.abs(expected(x)) + Math.abs(expected(point));
    expectNear(results[i][0], expected(x), 2 ** -17 * size, `the value at ${x}`);
    expectNear(results[i][1], differences(expected, x, scale)[0], (2 ** -14 * size) / scale, `the slope at ${x}`);
  });
});

test('a rate of mean reversion of 0 gives the Ho-Lee model, and the sensitivity to that rate', async () => {
  const hullWhite = sde({ r: 0 }, 'dr = (1/(2*a) - exp(-2*a*t)/(2*a) - a*r)*dt', { parameters: { a: 0 } });
  const result = await onGpu.simulate(hullWhite, { paths: 64, sensitivity: ['a'] });
  const { mean, sensitivities } = result.observables.r;
  expect(result.backend).toBe('gpu');
  // r = (1 - exp(-a t))^2/(2 a^2), which is t^2/2 - a t^3/2 to first order in a.
  expectNear(mean.at(-1), 0.5, 1e-4);
  expectNear(sensitivities.a.value.at(-1), -0.5, 1e-3);
});
