/**
 * Reads the `time` section, such as `{end: 1, every: 0.1}` or `{start: 1, at: [1.5, 4]}`. Its values may depend on
 * parameters, so they stay graphs here, and `output-times.ts` evaluates and checks them.
 */
import { ZERO } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import type { Place } from '../../util/errors.js';
import { formatCount } from '../../util/text.js';
import type { TimeSpan } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asFields, asList, commasBetween } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { assertNoDecimalComma, assertUnambiguousCommas } from '../syntax/decimal-comma.js';
import { failAt } from '../syntax/span.js';
import { parameterContext, type ExpressionCompiler } from './expression-compiler.js';

const TIME_KEYS = ['start', 'end', 'every', 'at'] as const;
const EXAMPLE = '"time: {end: 1, every: 0.1}"';

/**
 * Returns whether two times are both constants, and the second does not come after the first. A graph with
 * `families === 0` uses no variables.
 */
const areOutOfOrder = (first: Node, second: Node): boolean =>
  first.families === 0 && second.families === 0 && second.value <= first.value;

/** Compiles the `time` section. If it is missing, the error points at the whole `document`. */
export function readTime(tree: Tree | undefined, document: Tree, compiler: ExpressionCompiler): TimeSpan {
  if (!tree) failAt(document, `The model has no "time". Add a line such as ${EXAMPLE}.`);
  const { start, end, every, at } = asFields(tree, TIME_KEYS, `the span of time, such as ${EXAMPLE}`);
  if (!end && !at) failAt(tree, `"time" needs an "end" or a list "at", as in ${EXAMPLE}.`);
  const conflicting = at && (end ?? every);
  if (conflicting)
    failAt(conflicting, '"at" lists every output up to the end, so remove either it or "end" and "every".');

  const items = asList(at, 'a list of output times, such as [0.5, 1, 2]');
  if (at && !items.length) failAt(at, '"at" needs at least one time, as in [0.5, 1, 2].');
  if (at && items.length > LIMITS.outputs)
    failAt(at, `A model may have at most ${formatCount(LIMITS.outputs)} outputs. List fewer times.`);
  const compile = (value: Tree): Node => compiler.compile(value, parameterContext('"time"'));
  const commas = commasBetween(items);
  assertUnambiguousCommas(commas, true);
  const outputs = items.map(compile);
  if (outputs.some((output, i) => i > 0 && areOutOfOrder(outputs[i - 1], output))) assertNoDecimalComma(commas);

  const places: Record<string, Place> = {};
  for (const [key, value] of Object.entries({ start, end, every })) places[key] = compiler.locate(value ?? tree);
  for (const [i, item] of items.entries()) places[`at ${i}`] = compiler.locate(item);
  return {
    start: start ? compile(start) : ZERO,
    ...(end && { end: compile(end) }),
    ...(every && { every: compile(every) }),
    ...(at && { at: outputs }),
    places,
  };
}
