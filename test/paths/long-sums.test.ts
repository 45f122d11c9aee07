// Tests that very long expressions compile, on each back end and in the emitted code.
import { expect, test } from 'vitest';
import { Device } from '../../src/backends/webgpu/device.js';
import { generateWgsl } from '../../src/backends/webgpu/generate-wgsl.js';
import { add, mul, variable, ZERO } from '../../src/symbolic/build.js';
import { emit, JAVASCRIPT } from '../../src/symbolic/emit.js';
import { BACKENDS, expectMeans } from '../support/known.js';
import { Phi } from '../support/exact.js';
import { libraryOn, tampered } from '../support/gpu.js';
import { failureOf, jobFor, sde } from '../support/models.js';
import { range } from '../support/statistics.js';

/** Returns the text of `count` terms, joined by an operator. */
const terms = (count, term, operator) => range(count).map(term).join(operator);

test.each(BACKENDS)(
  'on the %s, an expression with hundreds of terms and of possible faults compiles',
  async (_, { simulate }) => {
    const observe = {
      squares: terms(300, (i) => `sqrt(X + ${i + 10})^2`, ' - '),
      any: terms(600, (i) => `X > ${i + 1}`, ' or '),
    };
    const result = await simulate(sde({ X: 0 }, 'dX = dW', { observe }), { paths: 500, step: 1 });
    expectMeans(result, { squares: 10 - (299 * (11 + 309)) / 2, any: Phi(-1) });
  },
);

test.each(BACKENDS)('on the %s, the first of many faults is the one reported', async (_, { simulate }) => {
  const observe = { roots: terms(200, (i) => `sqrt(${150.5 - i} - X)`, ' + ') };
  const { message } = await failureOf(simulate(sde({ X: 0 }, 'dX = 0*dt', { observe }), { paths: 2, step: 1 }));
  expect(message).toContain('sqrt(-0.5 - X)');
});

test('the JavaScript for a sum of 70,000 terms does not overflow the stack', () => {
  const x = variable(1);
  const sum = range(70_000).reduce((total, i) => add(total, mul(i + 2, x)), ZERO);
  const code = emit([sum], JAVASCRIPT, { known: (node) => (node === x ? 'x' : undefined) });
  expect(new Function('x', `${code.statements}\nreturn ${code.number(sum)};`)(1)).toBe((70_000 * 70_003) / 2);
});

test('the expressions in a kernel do not nest more deeply for a longer sum', () => {
  const depth = (count) => {
    const observe = { roots: terms(count, (i) => `sqrt(X + ${i})`, ' + ') };
    const { wgsl } = generateWgsl(jobFor(sde({ X: 0 }, 'dX = dW', { observe })).program);
    return Math.max(...wgsl.split(';').map((statement) => statement.split(/[(|]/).length));
  };
  expect(depth(1000)).toBe(depth(10));
});

test('an error from the shader compiler is reported in one short line', async () => {
  const { device } = tampered((code) => `${code}\nconst broken = ${'1 + '.repeat(100)};`);
  const run = libraryOn(new Device(device)).simulate(sde({ X: 0 }, 'dX = dW'), { paths: 2, step: 1 });
  expect((await failureOf(run)).message).toMatch(/^.{0,40}could not compile the kernel.{0,150}$/);
});
