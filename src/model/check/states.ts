/**
 * Reads the `initial`, `bounds` and `reflect` sections, and combines their entries with each equation into a `State`.
 *
 * `bounds` declares the range that a state's equation should keep it in, and the drift decides what happens at its
 * ends. `reflect` gives boundaries that reflect a path whatever its drift.
 */
import { constant } from '../../symbolic/build.js';
import type { Node } from '../../symbolic/node.js';
import { quote, suggestion } from '../../util/text.js';
import type { State } from '../definition.js';
import type { Sections } from '../notation/vocabulary.js';
import { asEntries, asTuple, isNull } from '../read/shape.js';
import type { Entry, Tree } from '../read/tree.js';
import { failAt } from '../syntax/span.js';
import type { Equation, EquationCoefficients } from './equations.js';
import { parameterContext, type ExpressionCompiler } from './expression-compiler.js';

/** The entries for one state in the three sections, before they are compiled. */
export interface StateEntries {
  readonly initial: Tree;
  readonly bounds: Tree | undefined;
  /** The state's reflecting boundaries, which the manual calls walls. */
  readonly walls: Tree | undefined;
}

/** Returns a section's values by state, and throws for a key that is not a state. `content` completes "X has …". */
function valuesByState(entries: readonly Entry[], equations: readonly Equation[], content: string): Map<string, Tree> {
  const stateNames = new Set(equations.map((equation) => equation.name));
  const values = new Map(entries.map(({ name, value }) => [name, value]));
  for (const { name, key } of entries) {
    if (stateNames.has(name)) continue;
    const statesWithoutEntry = [...stateNames].filter((state) => !values.has(state));
    // `X0`, `X_0`, `X(0)` and `\X` were probably meant as `X`.
    const undecorated = name.replace(/^\\|(?:_?0|₀|_\{0\}|\(0\))$/g, '');
    const advice = suggestion(
      statesWithoutEntry.includes(undecorated) ? undecorated : name,
      statesWithoutEntry,
      `Add one for ${quote(`d${name}`)}, or remove this entry.`,
    );
    failAt(key, `${quote(name)} has ${content} but no equation. ${advice}`);
  }
  return values;
}

/** Returns the entries of each state, in the order of the equations. Throws if a state has no initial value. */
export function findStateEntries(sections: Sections, equations: readonly Equation[]): StateEntries[] {
  const initialEntries = asEntries(sections.initial, 'initial values by state, such as "X: 1"');
  const initialValues = valuesByState(initialEntries, equations, 'an initial value');
  for (const { name, span } of equations) {
    if (!initialValues.has(name))
      failAt(span, `The state ${quote(name)} has no initial value. Give it one under "initial".`);
  }
  const intervalsByState = (section: Tree | undefined, noun: string): Map<string, Tree> =>
    valuesByState(asEntries(section, `${noun} by state, such as "X: [0, 1]"`), equations, noun);
  const bounds = intervalsByState(sections.bounds, 'bounds');
  const walls = intervalsByState(sections.reflect, 'walls');
  return equations.map(({ name }) => ({
    initial: initialValues.get(name) as Tree,
    bounds: bounds.get(name),
    walls: walls.get(name),
  }));
}

/**
 * Reads one end of an interval. An open end is `.inf`, `inf`, `infinity` or `∞`, unless the model declares that name.
 * JSON has no infinity, so `null` is accepted too, and gives `openValue`.
 */
function readIntervalEnd(tree: Tree, openValue: number, compiler: ExpressionCompiler): Node {
  if (tree.kind === 'text' && !compiler.names.declaration(tree.text.replace(/^[-−–+]/, ''))) {
    if (isNull(tree)) return constant(openValue);
    const infinity = /^(?:([-−–])|\+)?(?:\.?inf|infinity|∞)$/i.exec(tree.text.trim());
    if (infinity) return constant(infinity[1] ? -Infinity : Infinity);
  }
  return compiler.compile(tree, parameterContext('a bound'));
}

/** Reads an interval such as `[0, 1]` or `[0, .inf]`. */
function readInterval(tree: Tree, compiler: ExpressionCompiler): [Node, Node] {
  const [low, high] = asTuple(tree, 2, 'a lower and an upper bound, such as [0, 1] or [0, .inf]');
  return [readIntervalEnd(low, -Infinity, compiler), readIntervalEnd(high, Infinity, compiler)];
}

/** Compiles one state. `splitEquation` returns the drift, diffusion and jump coefficients of its equation. */
export function readState(
  { name, text }: Equation,
  { initial, bounds, walls }: StateEntries,
  splitEquation: () => EquationCoefficients,
  compiler: ExpressionCompiler,
): State {
  const { locate } = compiler;
  return {
    name,
    initial: compiler.compileValueOrDistribution(initial, parameterContext('an initial value')),
    ...splitEquation(),
    ...(bounds && { bounds: readInterval(bounds, compiler) }),
    ...(walls && { walls: readInterval(walls, compiler) }),
    equation: text.text.trim().replace(/\s+/g, ' '),
    place: locate(text),
    places: { initial: locate(initial), bounds: locate(bounds ?? text), walls: locate(walls ?? text) },
  };
}
