/** Dates, wherever they are wanted: an interval, a list, or a parameter that is a list. `schedule.ts` gives their times. */
import type { Node } from '../../symbolic/node.js';
import type { Dates } from '../definition.js';
import { commasBetween } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { assertNoDecimalComma, assertUnambiguousCommas, type Comma } from '../syntax/decimal-comma.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';

/** What dates need of the compiler, which in turn reads the dates of a functional. */
interface Compiler<Context> {
  checked(syntax: Syntax, context: Context): Node;
  expression(tree: Tree, context: Context): Node;
  list(name: string): Node[] | undefined;
}

/** Equal dates have equal keys. */
export const keyOfDates = (dates?: Dates): string =>
  !dates ? '' : 'interval' in dates ? `${dates.interval.id}` : `[${dates.list.map(({ id }) => id).join()}]`;

function listed(list: Node[], commas: readonly Comma[], span: Span): Dates {
  if (!list.length) failAt(span, 'This list needs at least one date, as in [0.5, 1].');
  assertUnambiguousCommas(commas, true);
  const isNumber = ({ op }: Node): boolean => op === 'constant';
  if (list.every(isNumber) && list.some(({ value }, i) => i > 0 && value <= list[i - 1].value))
    assertNoDecimalComma(commas);
  return { list };
}

/** From an argument of a call, whose parts have been compiled. */
export function datesOfArgument<Context>(syntax: Syntax, compiler: Compiler<Context>, context: Context): Dates {
  if (syntax.kind === 'list') {
    const list = syntax.args.map((item) => compiler.checked(item, context));
    return listed(list, syntax.commas ?? [], syntax);
  }
  const list = syntax.kind === 'name' ? compiler.list(syntax.token.text) : undefined;
  return list ? { list } : { interval: compiler.checked(syntax, context) };
}

/** From the value of a key. */
export function readDates<Context>(tree: Tree, compiler: Compiler<Context>, context: Context): Dates {
  if (tree.kind === 'list') {
    const list = tree.items.map((item) => compiler.expression(item, context));
    return listed(list, commasBetween(tree.items), tree);
  }
  const list = tree.kind === 'text' ? compiler.list(plainName(tree.text.trim())) : undefined;
  return list ? { list } : { interval: compiler.expression(tree, context) };
}
