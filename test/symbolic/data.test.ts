/** Tests the data blocks of the expression graph: searching them, and entries that are expressions. */
import { expect, test } from 'vitest';
import { parameter, state } from '../../src/model/definition.js';
import { mul, substitute } from '../../src/symbolic/build.js';
import { data, DataLayout, locate, read } from '../../src/symbolic/data.js';
import { derivative } from '../../src/symbolic/derivative.js';
import { emit, JAVASCRIPT } from '../../src/symbolic/emit.js';
import { evaluate } from '../../src/symbolic/evaluate.js';
import { range } from '../support/statistics.js';

/** Compiles a graph of one state to a JavaScript function. `valueOf` gives the parameters in its data blocks. */
function compile(graph, valueOf = () => 0) {
  const layout = new DataLayout([graph]);
  const code = emit([graph], JAVASCRIPT, {
    known: ({ op }) => (op === 'variable' ? 'x' : undefined),
    read: (block, position) => `d[${layout.offsetOf(block)} + ${position}]`,
  });
  return new Function('d', `return (x) => {${code.statements}; return ${code.number(graph)}}`)(layout.numbers(valueOf));
}

test.each([1, 2, 9, 10, 17, 100, 129])(
  'locate finds every interval among %d evenly or unevenly spaced knots',
  (length) => {
    for (const knots of [range(length).map((i) => i / 10), range(length).map((i) => i * i - 3)]) {
      const graph = locate(data(knots), state(0));
      const run = compile(graph);
      for (const x of [-1e30, 1e30, ...knots.flatMap((knot) => [knot - 1e-9, knot, knot + 0.06])]) {
        const expected = Math.max(0, knots.filter((knot) => knot <= x).length - 1);
        expect([run(x), evaluate(graph, () => x)]).toEqual([expected, expected]);
      }
    }
  },
);

test('entries that depend on parameters are evaluated, substituted and differentiated', () => {
  const [p, q] = [parameter(0), parameter(1)];
  const graph = read(data([7, mul(p, p), 9]), state(0));
  const entriesOf = (lookUp) => [0, 1, 2].map(compile(lookUp, (node) => (node === p ? 3 : 5)));
  expect(entriesOf(graph)).toEqual([7, 9, 9]);
  expect(entriesOf(substitute([graph], [[p, q]])[0])).toEqual([7, 25, 9]);
  expect(entriesOf(derivative(graph, p))).toEqual([0, 6, 0]);
});
