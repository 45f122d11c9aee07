/** Puts a model's sections together into a definition. */
import { sanitiseText, quote, suggestion } from '../../util/text.js';
import type { Definition, State } from '../definition.js';
import { expandIndices } from '../indexed/expand.js';
import { LIMITS } from '../limits.js';
import { NotationFindings, readNotation } from '../notation/notation.js';
import type { TableFiles } from '../read/table-files.js';
import { asFields, asList, asName, asNamedValues, asText, isNull, assertAtMost, type Named } from '../read/shape.js';
import type { Tree } from '../read/tree.js';
import type { Expression } from '../syntax/parser.js';
import { failAt, type Locate } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { ExpressionCompiler, parameterContext } from './expression-compiler.js';
import { readCorrelations } from './correlation.js';
import { noisesIn, readEquations, createSplitter } from './equations.js';
import { declareEvents, readEvents, implicitEquations } from './events.js';
import { declareJumps, readJumps } from './jumps.js';
import { Names, type Declaration } from './names.js';
import { readExact, readObservables } from './observe.js';
import { findLikelyMistakes } from './likely-mistakes.js';
import { boundsTexts, initialTexts, readBounds } from './states.js';
import { TABLE_EXAMPLE, readTables } from './tables.js';
import { readTime } from './time.js';
import { withIndependentNoises } from './timed-correlation.js';

const KEYS = [
  ...(['name', 'description', 'calculus', 'parameters', 'indices', 'tables', 'initial', 'define', 'jumps'] as const),
  ...(['noises', 'equations', 'correlation', 'bounds', 'reflect', 'events', 'time', 'observe', 'exact'] as const),
];
const CALCULI = ['ito', 'stratonovich'] as const;

function optionalText(tree: Tree | undefined, expected: string): string | undefined {
  return (tree && !isNull(tree) && asText(tree, expected).text.trim()) || undefined;
}

function readCalculus(tree: Tree | undefined): Definition['calculus'] {
  if (!tree) return 'ito';
  const typed = plainName(asText(tree, '"ito" or "stratonovich"').text.trim());
  const known = CALCULI.find((calculus) => calculus === typed.toLowerCase().replace(/[ôō]/, 'o'));
  return (
    known ??
    failAt(tree, `Unknown calculus ${quote(typed)}. ${suggestion(typed, CALCULI, 'Write "ito" or "stratonovich".')}`)
  );
}

function readName(tree: Tree | undefined): string | undefined {
  const name = optionalText(tree, 'a name for the model');
  if (tree && name && sanitiseText(name) !== name)
    failAt(tree, 'The name must be one line, without control characters.');
  return name;
}

function listedNoises(tree: Tree | undefined): Named[] | undefined {
  if (!tree || isNull(tree)) return undefined;
  const items = asList(tree, 'a list of noises, such as [W1, W2]');
  assertAtMost(LIMITS.noises, 'noises', items);
  return items.map((span) => ({ name: asName(span, 'the name of a noise'), span }));
}

function declare(kind: Declaration['kind'], all: readonly Named[]): Declaration[] {
  return all.map(({ name, span }, index) => ({ kind, name, span, index }));
}

/** In plain notation, with the indices not yet written out. */
export const readSections = (
  model: Tree,
  locate: Locate,
  seen = new NotationFindings(),
): Partial<Record<(typeof KEYS)[number], Tree>> =>
  readNotation(asFields(model, KEYS, 'a model, with the keys "initial", "equations" and "time"'), locate, seen);

/** `set` overrides the parameters that size an indexed system. */
export function assembleDefinition(
  model: Tree,
  defaultName: string,
  locate: Locate,
  set: ReadonlyMap<string, number>,
  files: TableFiles,
): Omit<Definition, 'source' | 'file' | 'resized'> {
  const seen = new NotationFindings();
  const written = readSections(model, locate, seen);
  const { fields, sums, sizes } = expandIndices(written, set, locate);
  const name = readName(fields.name) ?? defaultName;
  const description = optionalText(fields.description, 'a description. Put it in quotes if it holds ": " or brackets');
  const calculus = readCalculus(fields.calculus);
  const parameterTexts = asNamedValues(fields.parameters, 'parameters by name, such as "sigma: 0.2"');
  const defineTexts = [...asNamedValues(fields.define, 'expressions by name, such as "vol: sqrt(V)"'), ...sums];
  const tableTexts = asNamedValues(fields.tables, `tables by name, such as ${TABLE_EXAMPLE}`);
  const declaredJumps = declareJumps(fields.jumps);
  const markTexts = declaredJumps.flatMap((jump) => jump.marks);
  const declaredNoises = listedNoises(fields.noises);
  const declaredEvents = declareEvents(fields.events);
  const equations = readEquations(fields.equations, model, (own) =>
    implicitEquations(declaredEvents, fields.initial, own),
  );
  const declarations = [
    ...declare('parameter', parameterTexts),
    ...declare('state', equations),
    ...declare('definition', defineTexts),
    ...declare('mark', markTexts),
    ...declare('table', tableTexts),
  ];
  const compiler = new ExpressionCompiler(
    new Names(
      declarations,
      declaredJumps,
      declaredNoises,
      declaredEvents.map((event) => event.name),
    ),
    locate,
  );
  const tables = (compiler.tables = readTables(tableTexts, compiler, files));
  const initials = initialTexts(fields.initial, equations);
  const bounds = boundsTexts(fields.bounds, equations);
  const walls = boundsTexts(fields.reflect, equations, 'walls');

  const expressions = new Map<string, Expression>();
  for (const { name, value } of [...parameterTexts, ...defineTexts]) expressions.set(name, compiler.parse(value));
  for (const { name, rightSide } of equations) expressions.set(`d${name}`, compiler.parseTokens(rightSide));
  compiler.bindAll(expressions);
  const topOf = (name: string): Expression['root'] => (expressions.get(name) as Expression).root;

  const parameters = parameterTexts.map(({ name, value }) => ({
    name,
    expression: compiler.checked(topOf(name), parameterContext('a parameter')),
    place: locate(value),
  }));
  const { jumps, marks } = readJumps(declaredJumps, compiler);
  const rightSides = equations.map(({ name }) => topOf(`d${name}`));
  const noises = declaredNoises?.map((noise) => noise.name) ?? noisesIn(rightSides, compiler);
  const split = createSplitter(compiler, noises, { jumps, marks });
  const states = equations.map(({ name, text }, i): State => ({
    name,
    initial: compiler.random(initials[i], parameterContext('an initial value')),
    ...split(rightSides[i]),
    ...(bounds[i] && { bounds: readBounds(bounds[i], compiler) }),
    ...(walls[i] && { walls: readBounds(walls[i], compiler) }),
    equation: text.text.trim().replace(/\s+/g, ' '),
    place: locate(text),
    places: { initial: locate(initials[i]), bounds: locate(bounds[i] ?? text), walls: locate(walls[i] ?? text) },
  }));
  const correlations = readCorrelations(fields.correlation, noises, compiler);
  const time = readTime(fields.time, model, compiler);
  const ownEvents = readEvents(declaredEvents, equations, compiler);
  const { observables, functionals, events } = readObservables(fields.observe, states, ownEvents, compiler);
  const observed = observables.map((observable) => observable.name);
  const exact = readExact(fields.exact, observed, compiler);
  return {
    ...{ name, ...(description && { description }), calculus, parameters, tables, noises },
    ...withIndependentNoises(states, correlations),
    ...{ jumps, marks, events, functionals, observables, exact, time, sizes, isIndexed: !!fields.indices },
    warnings: findLikelyMistakes(
      { parameters, states, noises, correlations, jumps, functionals, sizes },
      written,
      seen,
      locate,
    ),
    wasMisread: seen.wasMisread,
  };
}
