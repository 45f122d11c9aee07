/**
 * Checks each section of a model and assembles the results into a `Definition`. It works in two passes: the first
 * collects every declared name, and the second compiles the expressions, which may therefore use names in any order.
 */
import { quote, sanitiseText, suggestion } from '../../util/text.js';
import type { Definition, State } from '../definition.js';
import { expandIndices } from '../indexed/expand.js';
import { LIMITS } from '../limits.js';
import { NotationFindings, readNotation } from '../notation/notation.js';
import { withAuxiliaryObservables } from '../observables.js';
import {
  asFields,
  asList,
  asName,
  asNamedValues,
  assertAtMost,
  asText,
  isNull,
  type Named,
  type NamedValue,
} from '../read/shape.js';
import type { TableFiles } from '../read/table-files.js';
import type { Entry, Tree } from '../read/tree.js';
import type { Expression, Syntax } from '../syntax/parser.js';
import { failAt, type Locate } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { readCorrelations } from './correlation.js';
import { declareDerived, readDerived, referableDerived } from './derive.js';
import { createSplitter, noisesIn, readEquations, type Equation } from './equations.js';
import { declareEvents, implicitEquations, readEvents, type DeclaredEvent } from './events.js';
import { ExpressionCompiler, parameterContext } from './expression-compiler.js';
import { declareJumps, readJumps, type DeclaredJump } from './jumps.js';
import { findLikelyMistakes } from './likely-mistakes.js';
import { Names, type Declaration } from './names.js';
import { readExact, readObservables } from './observe.js';
import { findStateEntries, readState } from './states.js';
import { readTables, TABLE_EXAMPLE } from './tables.js';
import { readTime } from './time.js';
import { withIndependentNoises } from './timed-correlation.js';

const SECTION_KEYS = [
  'name',
  'description',
  'calculus',
  'parameters',
  'indices',
  'tables',
  'initial',
  'define',
  'jumps',
  'noises',
  'equations',
  'correlation',
  'bounds',
  'reflect',
  'events',
  'time',
  'observe',
  'derive',
  'exact',
] as const;
type ModelSections = Partial<Record<(typeof SECTION_KEYS)[number], Tree>>;

const CALCULI = ['ito', 'stratonovich'] as const;

/** Everything that a model declares by name. None of its expressions has been parsed yet. */
interface Declarations {
  readonly parameters: readonly NamedValue[];
  /** The entries of `define`, one definition for each `sum(…)` over an index, and the derived values with a name. */
  readonly definitions: readonly NamedValue[];
  readonly tables: readonly NamedValue[];
  readonly jumps: readonly DeclaredJump[];
  /** The `noises` list, if the model has one. */
  readonly noises: readonly Named[] | undefined;
  readonly events: readonly DeclaredEvent[];
  /** One equation for each state. */
  readonly equations: readonly Equation[];
  readonly derived: readonly Entry[];
}

/** Returns the trimmed text of a key, or `undefined` if the key is absent, null or blank. */
function readOptionalText(tree: Tree | undefined, expected: string): string | undefined {
  if (!tree || isNull(tree)) return undefined;
  return asText(tree, expected).text.trim() || undefined;
}

/** Reads the `calculus` key, in any letter case. It accepts `Itô` and `Itō` for `ito`, which is the default. */
function readCalculus(tree: Tree | undefined): Definition['calculus'] {
  if (!tree) return 'ito';
  const written = plainName(asText(tree, '"ito" or "stratonovich"').text.trim());
  const calculus = CALCULI.find((name) => name === written.toLowerCase().replace(/[ôō]/, 'o'));
  if (calculus) return calculus;
  failAt(tree, `Unknown calculus ${quote(written)}. ${suggestion(written, CALCULI, 'Write "ito" or "stratonovich".')}`);
}

function readModelName(tree: Tree | undefined): string | undefined {
  const name = readOptionalText(tree, 'a name for the model');
  if (tree && name && sanitiseText(name) !== name)
    failAt(tree, 'The name must be one line, without control characters. Put longer text under "description".');
  return name;
}

function readNoiseList(tree: Tree | undefined): Named[] | undefined {
  if (!tree || isNull(tree)) return undefined;
  const items = asList(tree, 'a list of noises, such as [W1, W2]');
  assertAtMost(LIMITS.noises, 'noises', items);
  return items.map((item) => ({ name: asName(item, 'the name of a noise'), span: item }));
}

function readDeclarations(sections: ModelSections, sums: readonly NamedValue[], document: Tree): Declarations {
  const parameters = asNamedValues(sections.parameters, 'parameters by name, such as "sigma: 0.2"');
  const definitions = [...asNamedValues(sections.define, 'expressions by name, such as "vol: sqrt(V)"'), ...sums];
  const tables = asNamedValues(sections.tables, `tables by name, such as ${TABLE_EXAMPLE}`);
  const jumps = declareJumps(sections.jumps);
  const noises = readNoiseList(sections.noises);
  const events = declareEvents(sections.events);
  const equations = readEquations(sections.equations, document, (written) =>
    implicitEquations(events, sections.initial, written),
  );
  const derived = declareDerived(sections.derive);
  const named = [parameters, definitions, tables, equations, jumps.flatMap(({ marks }) => marks)].flat();
  definitions.push(...referableDerived(derived, new Set(named.map(({ name }) => name))));
  return { parameters, definitions, tables, jumps, noises, events, equations, derived };
}

function createNames({ parameters, definitions, tables, jumps, noises, events, equations }: Declarations): Names {
  const declare = (kind: Declaration['kind'], entries: readonly Named[]): Declaration[] =>
    entries.map(({ name, span }, index) => ({ kind, name, span, index }));
  const marks = jumps.flatMap((jump) => jump.marks);
  const declarations = [
    ...declare('parameter', parameters),
    ...declare('state', equations),
    ...declare('definition', definitions),
    ...declare('mark', marks),
    ...declare('table', tables),
  ];
  const eventNames = events.map(({ name }) => name);
  return new Names(declarations, jumps, noises, eventNames);
}

/**
 * Compiles the parameters, the definitions and the right sides of the equations, which may refer to each other. Returns
 * a function that gives the syntax tree for the name of a parameter or a definition, or for the differential of a
 * state.
 */
function compileNamedExpressions(declared: Declarations, compiler: ExpressionCompiler): (name: string) => Syntax {
  const expressions = new Map<string, Expression>();
  for (const { name, value } of [...declared.parameters, ...declared.definitions])
    expressions.set(name, compiler.parse(value));
  for (const { name, rightSide } of declared.equations) expressions.set(`d${name}`, compiler.parseTokens(rightSide));
  compiler.compileNamed(expressions);
  return (name) => (expressions.get(name) as Expression).root;
}

/**
 * Returns the sections of a model's document, prepared so that a formula written as books print it, such as `σS_t dW`,
 * is read as `sigma*S*dW`. Indices are not expanded.
 */
export function readSections(document: Tree, locate: Locate, findings = new NotationFindings()): ModelSections {
  const sections = asFields(document, SECTION_KEYS, 'a model, with the keys "initial", "equations" and "time"');
  return readNotation(sections, locate, findings);
}

/** Checks and compiles a model's document. `overrides` replaces the parameters that size an indexed model. */
export function assembleDefinition(
  document: Tree,
  defaultName: string,
  locate: Locate,
  overrides: ReadonlyMap<string, number>,
  tableFiles: TableFiles,
): Omit<Definition, 'source' | 'file' | 'resized'> {
  const findings = new NotationFindings();
  const unexpanded = readSections(document, locate, findings);
  const { fields: sections, sums, sizes } = expandIndices(unexpanded, overrides, locate);
  const name = readModelName(sections.name) ?? defaultName;
  const description = readOptionalText(
    sections.description,
    'a description. Put it in quotes if it contains ": " or brackets',
  );
  const calculus = readCalculus(sections.calculus);

  const declared = readDeclarations(sections, sums, document);
  const { equations } = declared;
  const compiler = new ExpressionCompiler(createNames(declared), locate, sizes);
  // Any other expression may call a table, so the tables are read first.
  const tables = readTables(declared.tables, compiler, tableFiles);
  compiler.tables = tables;
  const stateEntries = findStateEntries(sections, equations);
  const syntaxOf = compileNamedExpressions(declared, compiler);

  const parameters = declared.parameters.map((entry) => ({
    name: entry.name,
    expression: compiler.checkedGraph(syntaxOf(entry.name), parameterContext('a parameter')),
    place: locate(entry.value),
  }));
  const { jumps, marks } = readJumps(declared.jumps, compiler);
  const rightSides = equations.map((equation) => syntaxOf(`d${equation.name}`));
  const noises = declared.noises?.map((noise) => noise.name) ?? noisesIn(rightSides, compiler);
  const split = createSplitter(compiler, noises, { jumps, marks });
  const states = equations.map((equation, i): State =>
    readState(equation, stateEntries[i], () => split(rightSides[i]), compiler),
  );
  const correlations = readCorrelations(sections.correlation, noises, compiler);
  const time = readTime(sections.time, document, compiler);
  const compiledEvents = readEvents(declared.events, equations, compiler);
  const { observables, functionals, events } = readObservables(sections.observe, states, compiledEvents, compiler);
  const { derived, statistics } = readDerived(declared.derived, observables, compiler);
  const observableNames = observables.map((observable) => observable.name);
  const exact = readExact(sections.exact, observableNames, compiler);

  return {
    name,
    ...(description && { description }),
    calculus,
    parameters,
    tables,
    noises,
    ...withIndependentNoises(states, correlations),
    jumps,
    marks,
    events,
    functionals,
    observables: withAuxiliaryObservables(observables, statistics),
    derived,
    statistics,
    exact,
    time,
    sizes,
    isIndexed: sections.indices !== undefined,
    warnings: findLikelyMistakes(
      { parameters, states, noises, correlations, jumps, functionals, sizes },
      unexpanded,
      findings,
      locate,
    ),
    wasMisread: findings.wasMisread,
  };
}
