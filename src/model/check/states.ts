/** The `initial`, `bounds` and `reflect` sections, which each say something about the states. */
import { constant } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { quote, suggestion } from '../../util/text.js';
import type { State } from '../definition.js';
import { asEntries, asTuple, isNull } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { failAt } from '../syntax/span.js';
import { parameterContext, type ExpressionCompiler } from './expression-compiler.js';
import type { Equation } from './equations.js';

function byState(entries: readonly Entry[], equations: readonly Equation[], what: string): Map<string, Tree> {
  const names = new Set(equations.map((equation) => equation.name));
  const found = new Map(entries.map(({ name, value }) => [name, value]));
  for (const { name, key } of entries) {
    if (names.has(name)) continue;
    const unclaimed = [...names].filter((state) => !found.has(state));
    const bare = name.replace(/^\\|(?:_?0|₀|_\{0\}|\(0\))$/g, '');
    const advice = suggestion(
      unclaimed.includes(bare) ? bare : name,
      unclaimed,
      `Add one for ${quote(`d${name}`)}, or remove this entry.`,
    );
    failAt(key, `${quote(name)} has ${what} but no equation. ${advice}`);
  }
  return found;
}

/** In the order of the equations. */
export function initialTexts(tree: Tree | undefined, equations: readonly Equation[]): Tree[] {
  const found = byState(asEntries(tree, 'initial values by state, such as "X: 1"'), equations, 'an initial value');
  return equations.map(
    ({ name, span }) =>
      found.get(name) ?? failAt(span, `The state ${quote(name)} has no initial value. Give it one under "initial".`),
  );
}

/** In the order of the equations. */
export function boundsTexts(
  tree: Tree | undefined,
  equations: readonly Equation[],
  what = 'bounds',
): (Tree | undefined)[] {
  const found = byState(asEntries(tree, `${what} by state, such as "X: [0, 1]"`), equations, what);
  return equations.map(({ name }) => found.get(name));
}

/** JSON has no infinity, so an open side has several spellings. */
function readBound(tree: Tree, open: number, compiler: ExpressionCompiler): Node {
  if (tree.kind === 'text' && !compiler.names.declaration(tree.text.replace(/^[-−–+]/, ''))) {
    if (isNull(tree)) return constant(open);
    const infinite = /^(?:([-−–])|\+)?(?:\.?inf|infinity|∞)$/i.exec(tree.text.trim());
    if (infinite) return constant(infinite[1] ? -Infinity : Infinity);
  }
  return compiler.expression(tree, parameterContext('a bound'));
}

export function readBounds(tree: Tree, compiler: ExpressionCompiler): State['bounds'] {
  const [low, high] = asTuple(tree, 2, 'a lower and an upper bound, such as [0, 1] or [0, .inf]');
  return [readBound(low, -Infinity, compiler), readBound(high, Infinity, compiler)];
}
