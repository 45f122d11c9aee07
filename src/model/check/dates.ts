/**
 * Compiles the dates at which a path functional, such as `average(S, 1/12)`, samples a path, or at which an event may
 * fire. They are written as an interval such as `1/12`, as a list such as `[0.5, 1]`, or as the name of a parameter
 * that is a list. `schedule.ts` later turns them into times.
 */
import type { Node } from '../../symbolic/node.js';
import type { Dates } from '../definition.js';
import { commasBetween } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { assertNoDecimalComma, assertUnambiguousCommas, type Comma } from '../syntax/decimal-comma.js';
import type { Syntax } from '../syntax/parser.js';
import { failAt, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';

/** The methods of `ExpressionCompiler` that this file uses. Importing the class would make a circle of imports. */
interface DateCompiler<Context> {
  checkedGraph(syntax: Syntax, context: Context): Node;
  compile(tree: Tree, context: Context): Node;
  listParameter(name: string): Node[] | undefined;
}

/** Returns a string that is the same for equal dates. */
export function keyOfDates(dates?: Dates): string {
  if (!dates) return '';
  return 'interval' in dates ? `${dates.interval.id}` : `[${dates.list.map(({ id }) => id).join()}]`;
}

/**
 * Returns a list as dates. Throws if it is empty, or if one of its commas is probably a decimal comma, as when
 * `[1,5,2]` fails to increase.
 */
function checkedList(list: Node[], commas: readonly Comma[], span: Span): Dates {
  if (!list.length) failAt(span, 'This list needs at least one date, as in [0.5, 1].');
  assertUnambiguousCommas(commas, true);
  const areConstants = list.every(({ op }) => op === 'constant');
  if (areConstants && list.some(({ value }, i) => i > 0 && value <= list[i - 1].value)) assertNoDecimalComma(commas);
  return { list };
}

/** Returns the dates in an argument that has been compiled, such as the second of `average(S, [0.5, 1])`. */
export function datesOfArgument<Context>(syntax: Syntax, compiler: DateCompiler<Context>, context: Context): Dates {
  if (syntax.kind === 'list') {
    const list = syntax.args.map((item) => compiler.checkedGraph(item, context));
    return checkedList(list, syntax.commas ?? [], syntax);
  }
  const list = syntax.kind === 'name' ? compiler.listParameter(syntax.token.text) : undefined;
  return list ? { list } : { interval: compiler.checkedGraph(syntax, context) };
}

/** Compiles the dates in a YAML value, such as that of `at: [0.5, 1]`. */
export function readDates<Context>(tree: Tree, compiler: DateCompiler<Context>, context: Context): Dates {
  if (tree.kind === 'list') {
    const list = tree.items.map((item) => compiler.compile(item, context));
    return checkedList(list, commasBetween(tree.items), tree);
  }
  const list = tree.kind === 'text' ? compiler.listParameter(plainName(tree.text.trim())) : undefined;
  return list ? { list } : { interval: compiler.compile(tree, context) };
}
