import { expect, test } from 'vitest';
import { succeed } from './support.js';

function expectNear(output, label, exact) {
  const [, value, error] = new RegExp(`^${label} (\\S+) (?:±|\\+-) (\\S+)`, 'm').exec(output).map(Number);
  expect(Math.abs(value - exact)).toBeLessThan(4 * error);
}

test('price.js gives the price of the analytic Heston formula', async () => {
  const output = await succeed('node', ['examples/price.js']);
  expectNear(output, 'price', 8.929410454);
  expect(output).toMatch(/^delta 0\.\d+ ± /m);
});

test('watch.js stops early, near the exact mean', async () => {
  const output = await succeed('node', ['examples/watch.js']);
  expectNear(output, 'mean', Math.exp(-1));
  expect(Number(/after (\d+)/.exec(output)[1])).toBeLessThan(1e6);
});

test('strikes.js prints rows for each strike', async () => {
  const [head, ...rows] = (await succeed('node', ['examples/strikes.js'])).trim().split(/\r?\n/);
  const column = head.split(',').indexOf('K');
  expect([...new Set(rows.map((row) => row.split(',')[column]))]).toEqual(['90', '100', '110']);
});

test('read_result.py reads the JSON of a run', async () => {
  const input = await succeed('node', ['dist/cli.js', 'run', 'black-scholes', '--paths', '1e4', '--format', 'json']);
  expectNear(await succeed('python3', ['examples/read_result.py'], { input }), 'call', 10.45058357);
});
