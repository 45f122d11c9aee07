/** Reads the `equations` section, and splits each right side into its drift, diffusion and jump coefficients. */
import { ZERO } from '../../symbolic/build.js';
import { cachedSearch, type Node } from '../../symbolic/node.js';
import { quote } from '../../util/text.js';
import { MARK, type Definition, type State } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asList, assertAtMost, asText, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { isName, tokenize, type Token } from '../syntax/lexer.js';
import type { Syntax } from '../syntax/parser.js';
import type { Text } from '../syntax/scalar.js';
import { failAt } from '../syntax/span.js';
import { pathContext, type ExpressionCompiler } from './expression-compiler.js';
import { innermostMatch } from './innermost-match.js';

/** An equation `dX = …` that has not been parsed yet. Its `name` is that of the state, `X`. */
export interface Equation extends Named {
  readonly text: Text;
  /** The tokens after the equals sign, including the `end` token. */
  readonly rightSide: readonly Token[];
}

/** The coefficients of `dt`, of each Wiener increment and of each jump process in one equation. */
export type EquationCoefficients = Pick<State, 'drift' | 'diffusion' | 'jumps'>;

const EXAMPLE = '"- dX = -X*dt + dW"';

/** Splits an equation in plain notation, such as `dX = -X*dt + dW`, into the name of its state and its right side. */
function readEquation(tree: Tree): Equation {
  const text = asText(
    tree,
    `an equation such as ${EXAMPLE}. Put it in single quotes if it contains ": " or starts with a bracket`,
  );
  const tokens = tokenize(text);
  const equalsIndex = tokens.findIndex((token) => token.text === '=');
  if (equalsIndex < 0) failAt(text, `This equation has no "=". Write it like ${EXAMPLE}.`);
  const [differential] = tokens;
  const name = differential.text.slice(1);
  if (equalsIndex !== 1 || !differential.text.startsWith('d') || !isName(name)) {
    const span = { start: differential.start, end: tokens[Math.max(0, equalsIndex - 1)].end };
    failAt(span, `The left side must be "d" and the name of a state, and nothing else. Write it like ${EXAMPLE}.`);
  }
  return { name, span: differential, text, rightSide: tokens.slice(2) };
}

/**
 * Returns one equation for each state: those that are written, followed by those that `implicitEquations` adds for the
 * states that only events change. If there are none, the error points at the section, or else at the whole `document`.
 */
export function readEquations(
  tree: Tree | undefined,
  document: Tree,
  implicitEquations: (written: readonly Equation[]) => Equation[],
): Equation[] {
  const items = asList(tree, `a list of equations, each on a line such as ${EXAMPLE}`);
  assertAtMost(LIMITS.states, 'states', items);
  const written = items.map(readEquation);
  const equations = [...written, ...implicitEquations(written)];
  if (!equations.length)
    failAt(tree ?? document, `The model has no equations. List them under "equations", like ${EXAMPLE}.`);
  const spans = equations.map(({ span }) => span);
  assertAtMost(LIMITS.states, 'states', spans);
  return equations;
}

/**
 * Returns the names of the Wiener processes in compiled right sides, such as `W1` for `dW1`, in the order of first use.
 */
export function noisesIn(rightSides: readonly Syntax[], compiler: ExpressionCompiler): string[] {
  const differentials = new Set(rightSides.flatMap((root) => [...compiler.formOf(root).terms.keys()]));
  const isNoise = (name: string): boolean => compiler.names.useDifferential(name, rightSides[0]) === 'noise';
  return [...differentials].filter(isNoise).map((name) => name.slice(1));
}

/** Throws the error for a right side with a term that lacks a differential, such as the `3` in `X*(a*dt + 3)`. */
function failOnTermWithoutDifferential(root: Syntax, compiler: ExpressionCompiler): never {
  const hasDifferential = (syntax: Syntax): boolean => compiler.formOf(syntax).terms.size > 0;
  const termsOf = (syntax: Syntax): readonly Syntax[] => {
    if (!hasDifferential(syntax)) return [];
    // The plain factor of a product and the condition of an `if` are not terms, so they need no differential.
    if (/^[*/]$/.test(syntax.token.text)) return syntax.args.filter(hasDifferential);
    return syntax.kind === 'call' ? syntax.args.slice(1) : syntax.args;
  };
  const term = innermostMatch(root, (syntax) => compiler.formOf(syntax).plain !== ZERO, termsOf);
  failAt(term, 'This term has no differential. Multiply it by dt if it is a drift, or by dW if it is noise.');
}

const sortedByIndex = (coefficients: ReadonlyMap<number, Node>): Map<number, Node> =>
  new Map([...coefficients].sort(([a], [b]) => a - b));

/**
 * Returns a function that checks a compiled right side and splits it into its coefficients. Zeros are left out. The
 * compiler has already put each right side in the form `plain + a*dt + b*dW + …`, in which `plain`, the part without a
 * differential, must be zero.
 */
export function createSplitter(
  compiler: ExpressionCompiler,
  noises: readonly string[],
  { jumps: processes, marks }: Pick<Definition, 'jumps' | 'marks'>,
): (root: Syntax) => EquationCoefficients {
  const processIndices = new Map(processes.map(({ name }, i) => [`d${name}`, i]));
  const noiseIndices = new Map(noises.map((name, i) => [`d${name}`, i]));
  const hasMarkOfOtherProcess = processes.map((_, process) =>
    cachedSearch((node) => node.family === MARK && marks[node.value].process !== process),
  );

  /**
   * Throws if the coefficient of a differential uses a mark (a random number drawn at each jump of one process) that
   * does not belong to that differential's jump process.
   */
  function checkMarks(root: Syntax, differential: string): void {
    const process = processIndices.get(differential);
    const hasMisplacedMark = (graph: Node): boolean =>
      (graph.families & MARK) !== 0 && (process === undefined || hasMarkOfOtherProcess[process](graph));
    const source = compiler.findSource(root, differential, hasMisplacedMark);
    if (!source) return;
    const name = source.token.text;
    const verb = compiler.names.declaration(name)?.kind === 'mark' ? 'is' : 'depends on';
    failAt(
      source,
      `${quote(name)} ${verb} a mark, and multiplies ${differential} here. Use a mark only in the term of its own jump.`,
    );
  }

  return (root) => {
    const { plain, terms } = compiler.formOf(root);
    if (plain !== ZERO) failOnTermWithoutDifferential(root, compiler);
    const diffusion = new Map<number, Node>();
    const jumps = new Map<number, Node>();
    let drift = ZERO;
    for (const [differential, written] of terms) {
      if (written === ZERO) continue;
      checkMarks(root, differential);
      compiler.checkPart(root, differential, pathContext('an equation', MARK));
      const coefficient = compiler.withLimits(written);
      const process = processIndices.get(differential);
      if (process !== undefined) jumps.set(process, coefficient);
      else if (differential === 'dt') drift = coefficient;
      else diffusion.set(noiseIndices.get(differential) as number, coefficient);
    }
    return { drift, diffusion: sortedByIndex(diffusion), jumps: sortedByIndex(jumps) };
  };
}
