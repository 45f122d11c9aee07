/** Reads equations, and splits each into its drift, diffusion and jump coefficients. */
import { ZERO } from '../../symbolic/build.js';
import { cachedSearch, type Node } from '../../symbolic/node.js';
import { quote } from '../../util/text.js';
import { MARK, type Definition, type State } from '../definition.js';
import { LIMITS } from '../limits.js';
import { asList, asText, assertAtMost, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import { isName, tokenize, type Token } from '../syntax/lexer.js';
import type { Syntax } from '../syntax/parser.js';
import type { Text } from '../syntax/scalar.js';
import { failAt } from '../syntax/span.js';
import { innermostMatch } from './innermost-match.js';
import { pathContext, type ExpressionCompiler } from './expression-compiler.js';

export interface Equation extends Named {
  readonly text: Text;
  readonly rightSide: readonly Token[];
}

const EXAMPLE = '"- dX = -X*dt + dW"';

function readEquation(tree: Tree): Equation {
  const text = asText(
    tree,
    `an equation such as ${EXAMPLE}. Put it in single quotes if it holds ": " or starts with a bracket`,
  );
  const tokens = tokenize(text);
  const equals = tokens.findIndex((token) => token.text === '=');
  if (equals < 0) failAt(text, `This equation has no "=". Write it like ${EXAMPLE}.`);
  const [left] = tokens;
  const name = left.text.slice(1);
  if (equals !== 1 || !left.text.startsWith('d') || !isName(name)) {
    const span = { start: left.start, end: tokens[Math.max(0, equals - 1)].end };
    failAt(span, `The left side must be "d" and the name of a state, and nothing else. Write it like ${EXAMPLE}.`);
  }
  return { name, span: left, text, rightSide: tokens.slice(2) };
}

/** `unwritten` gives the states that have no equation among these. */
export function readEquations(
  tree: Tree | undefined,
  model: Tree,
  unwritten: (written: readonly Equation[]) => Equation[],
): Equation[] {
  const items = asList(tree, `a list of equations, each on a line such as ${EXAMPLE}`);
  assertAtMost(LIMITS.states, 'states', items);
  const written = items.map(readEquation);
  const all = [...written, ...unwritten(written)];
  if (!all.length) failAt(tree ?? model, `The model has no equations. List them under "equations", like ${EXAMPLE}.`);
  assertAtMost(
    LIMITS.states,
    'states',
    all.map(({ span }) => span),
  );
  return all;
}

/** The Wiener increments in compiled right sides, without the `d`, in the order of first use. */
export function noisesIn(rightSides: readonly Syntax[], compiler: ExpressionCompiler): string[] {
  const terms = new Set(rightSides.flatMap((top) => [...compiler.valueOf(top).terms.keys()]));
  const isNoise = (term: string): boolean => compiler.names.differential(term, rightSides[0]) === 'noise';
  return [...terms].filter(isNoise).map((term) => term.slice(1));
}

function refuseLooseTerm(top: Syntax, compiler: ExpressionCompiler): never {
  const holdsDifferential = (arg: Syntax): boolean => compiler.valueOf(arg).terms.size > 0;
  const termsOf = (syntax: Syntax): readonly Syntax[] => {
    if (!holdsDifferential(syntax)) return [];
    // The plain factor of a product and the condition of an `if` are not terms.
    const { token, args, kind } = syntax;
    return /^[*/]$/.test(token.text) ? args.filter(holdsDifferential) : args.slice(kind === 'call' ? 1 : 0);
  };
  const loose = innermostMatch(top, (arg) => compiler.valueOf(arg).plainForm !== ZERO, termsOf);
  failAt(loose, 'This term has no differential. Multiply it by dt if it is a drift, or by dW if it is noise.');
}

/** Gives the function that splits a compiled right side. */
export function createSplitter(
  compiler: ExpressionCompiler,
  noises: readonly string[],
  { jumps: declared, marks }: Pick<Definition, 'jumps' | 'marks'>,
): (top: Syntax) => Pick<State, 'drift' | 'diffusion' | 'jumps'> {
  const processes = new Map(declared.map(({ name }, i) => [name, i]));
  const noiseIndices = new Map(noises.map((name, i) => [name, i]));
  const holdsForeignMark = declared.map((_, process) =>
    cachedSearch((node) => node.family === MARK && marks[node.value].process !== process),
  );
  return (top) => {
    const { plainForm: plain, terms } = compiler.valueOf(top);
    if (plain !== ZERO) refuseLooseTerm(top, compiler);
    const [diffusion, jumps] = [new Map<number, Node>(), new Map<number, Node>()];
    for (const [term, node] of terms) {
      if (node === ZERO) continue;
      const process = processes.get(term.slice(1)) ?? -1;
      const isStray = (part: Node): boolean =>
        (part.families & MARK) !== 0 && (process < 0 || holdsForeignMark[process](part));
      const stray = compiler.find(top, term, isStray);
      if (stray) {
        const verb = compiler.names.declaration(stray.token.text)?.kind === 'mark' ? 'is' : 'depends on';
        failAt(
          stray,
          `${quote(stray.token.text)} ${verb} a mark, and multiplies ${term} here. Use a mark only in the term of its own jump.`,
        );
      }
      compiler.check(top, term, pathContext('an equation', MARK));
      if (process >= 0) jumps.set(process, node);
      else if (term !== 'dt') diffusion.set(noiseIndices.get(term.slice(1)) as number, node);
    }
    const byIndex = (map: Map<number, Node>): Map<number, Node> => new Map([...map].sort(([a], [b]) => a - b));
    return { drift: terms.get('dt') ?? ZERO, diffusion: byIndex(diffusion), jumps: byIndex(jumps) };
  };
}
