/** The `time` section. */
import { ZERO } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { TimeSpan } from '../definition.js';
import { formatCount, LIMITS } from '../limits.js';
import { asFields, asList, commasBetween } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { assertNoDecimalComma, assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { failAt } from '../syntax/span.js';
import { parameterContext, type ExpressionCompiler } from './expression-compiler.js';

const EXAMPLE = '"time: {end: 1, every: 0.1}"';

export function readTime(tree: Tree | undefined, model: Tree, compiler: ExpressionCompiler): TimeSpan {
  if (!tree) failAt(model, `The model has no "time". Add a line such as ${EXAMPLE}.`);
  const { start, end, every, at } = asFields(
    tree,
    ['start', 'end', 'every', 'at'],
    `the span of time, such as ${EXAMPLE}`,
  );
  if (!end && !at) failAt(tree, `"time" needs an "end" or a list "at", as in ${EXAMPLE}.`);
  const surplus = at && (end ?? every);
  if (surplus) failAt(surplus, '"at" lists every output up to the end, so remove either it or "end" and "every".');

  const items = asList(at, 'a list of output times, such as [0.5, 1, 2]');
  if (at && !items.length) failAt(at, '"at" needs at least one time, as in [0.5, 1, 2].');
  if (at && items.length > LIMITS.outputs)
    failAt(at, `A model may have at most ${formatCount(LIMITS.outputs)} outputs.`);
  const read = (value: Tree): Node => compiler.expression(value, parameterContext('"time"'));
  const commas = commasBetween(items);
  assertUnambiguousCommas(commas, true);
  const listed = items.map(read);
  const fallsAt = (node: Node, i: number): boolean =>
    i > 0 && !(node.families | listed[i - 1].families) && node.value <= listed[i - 1].value;
  if (listed.some(fallsAt)) assertNoDecimalComma(commas);

  const parts = [...Object.entries({ start, end, every }), ...items.map((item, i) => [`at ${i}`, item] as const)];
  return {
    start: start ? read(start) : ZERO,
    ...(end && { end: read(end) }),
    ...(every && { every: read(every) }),
    ...(at && { at: listed }),
    places: Object.fromEntries(parts.map(([part, text]) => [part, compiler.locate(text ?? tree)])),
  };
}
