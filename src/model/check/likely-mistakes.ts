/**
 * Finds things that are valid in a model but probably not what its author meant, such as a parameter that nothing uses.
 * They become the definition's `warnings`, which every run reports.
 */
import { sub, ZERO } from '../../symbolic/build.js';
import { branchSelectors } from '../../symbolic/branches.js';
import { derivative } from '../../symbolic/derivative.js';
import { contains, topologicalOrder, type Node } from '../../symbolic/node.js';
import { quote } from '../../util/text.js';
import { isIntegral, PARAMETER, state, TIME, time, type Definition } from '../definition.js';
import { familyOf } from '../indexed/elements.js';
import type { NotationFindings } from '../notation/notation.js';
import { entriesOf, noiseKey, spellingKey, withoutTime, type Sections } from '../notation/vocabulary.js';
import type { Tree } from '../read/tree.js';
import type { Locate } from '../syntax/span.js';

type Model = Pick<Definition, 'parameters' | 'states' | 'noises' | 'correlations' | 'jumps' | 'functionals' | 'sizes'>;

/** The most warnings of one kind. It is a heuristic: many more would bury the warnings about the result itself. */
const MAX_WARNINGS_PER_KIND = 4;

/** Returns every scalar value in a tree, trimmed. */
function scalarsIn(tree: Tree): string[] {
  if (tree.kind === 'text') return [tree.text.trim()];
  const children = tree.kind === 'list' ? tree.items : tree.entries.map(({ value }) => value);
  return children.flatMap(scalarsIn);
}

/**
 * Warns of each parameter that affects nothing. A use inside a parameter or a definition counts only if that is used
 * too.
 */
function unusedParameters(
  { noises, correlations, sizes }: Model,
  sections: Sections,
  { uses }: NotationFindings,
): string[] {
  // A table may give the name of a list parameter in place of a row, and that name is never read as an expression.
  const namesInTables = entriesOf(sections.tables).flatMap(({ value }) => scalarsIn(value));
  // `uses` maps each parameter or definition to the names in its formula, and `undefined` to the names in all other
  // sections. `sizes` has the names that index ranges and subscripts use.
  const used = new Set([...(uses.get(undefined) ?? []), ...sizes, ...namesInTables]);
  // The loop also visits the names that it adds.
  for (const name of used) for (const dependency of uses.get(name) ?? []) used.add(dependency);
  const declared = new Set(entriesOf(sections.parameters).map(({ name }) => familyOf(name)));
  return [...declared]
    .filter((name) => !used.has(name))
    .map((name) => {
      const isForgottenCorrelation = /^(rho|ρ|corr)/i.test(name) && noises.length > 1 && !correlations.length;
      const advice = isForgottenCorrelation
        ? `The noises are independent until you add "correlation: [[${noises[0]}, ${noises[1]}, ${name}]]".`
        : 'Use it or remove it.';
      return `Nothing uses the parameter ${quote(name)}, so its value changes no result. ${advice}`;
    });
}

/** Warns of two independent noises whose names look like the same one, such as `dW_t` and `dWt`, or `dW₁` and `dW1`. */
function similarlyNamedNoises({ noises }: Model): string[] {
  const firstByKey = new Map<string, string>();
  const warnings: string[] = [];
  for (const name of noises) {
    const key = noiseKey(`d${name}`).toLowerCase();
    const first = firstByKey.get(key);
    if (first === undefined) {
      firstByKey.set(key, name);
    } else {
      warnings.push(
        `d${first} and d${name} are two noises, though they differ only in spelling. If you mean one noise, use the same spelling for both.`,
      );
    }
  }
  return warnings;
}

/**
 * The usual names for the exponent of a noise that is not a Wiener process, with the largest value that it can have.
 */
const NOISE_EXPONENTS = [
  { name: /^(H|h|[Hh]urst)\d*$/, max: 1, process: 'fractional Brownian motion' },
  { name: /^alpha\d*$/, max: 2, process: 'fractional Brownian motion or a stable process' },
];

/**
 * Warns of a noise such as `dW^H`, whose label is a parameter that looks like a Hurst exponent or a stability index.
 * The warnings are keyed by the name of the noise.
 */
function noisesThatLookFractional({ noises, parameters }: Model): Map<string, string> {
  const exponents = parameters.flatMap(({ name, expression: { op, value } }) => {
    const key = spellingKey(familyOf(name));
    const kind = NOISE_EXPONENTS.find((candidate) => candidate.name.test(key));
    // A barrier is often called H too.
    const isOutOfRange = kind && op === 'constant' && !(value > 0 && value <= kind.max);
    return kind && !isOutOfRange ? { name: familyOf(name), key, process: kind.process } : [];
  });
  const warnings = new Map<string, string>();
  for (const noise of new Set(noises.map(familyOf))) {
    const label = noiseKey(`d${noise}`).replace(/^d\p{L}\d*/u, '');
    const isLabel = (key: string): boolean => key === label || key === label.replace(/\d+$/, '');
    const exponent = exponents.find(({ key }) => isLabel(key) || (label === 'H' && /^hurst$/i.test(key)));
    if (!exponent) continue;
    warnings.set(
      noise,
      `d${noise} is read as an ordinary Wiener increment with the label ${label}, and not as ${exponent.process}, ` +
        `which sdegpu does not simulate. The parameter ${quote(exponent.name)} has no effect on it. ` +
        'If you mean a Wiener process, give it another label.',
    );
  }
  return warnings;
}

/** A noise whose name is a shorter noise followed by a declared name, as `WS` is `W` followed by `S`. */
interface CompoundNoise {
  readonly name: string;
  readonly noiseIndex: number;
  readonly shortNoise: string;
  readonly factor: string;
  /** The index of the state called `factor`, or -1 if that is not a state. */
  readonly stateIndex: number;
}

/** Returns the compound noises that no correlation names. A correlation shows that a name was intended. */
function findCompoundNoises({ noises, states, parameters, correlations }: Model, sections: Sections): CompoundNoise[] {
  const factorNames = new Set([
    'dt',
    ...[...states, ...parameters, ...entriesOf(sections.define)].map(({ name }) => name),
  ]);
  const correlated = new Set(correlations.flatMap((correlation) => correlation.noises));
  return noises.flatMap((name, noiseIndex) => {
    const [, shortNoise, suffix = ''] = /^(W(?:_t|_?\d+)?)(\p{L}.*)$/u.exec(name) ?? [];
    const factor = [suffix, withoutTime(suffix) ?? ''].find((candidate) => factorNames.has(candidate));
    if (!factor || correlated.has(noiseIndex)) return [];
    const stateIndex = states.findIndex((candidate) => candidate.name === factor);
    return { name, noiseIndex, shortNoise, factor, stateIndex };
  });
}

/** Warns of a noise that may be a product with its `*` left out, such as `sigma*dWS` for `sigma*dW*S`. */
function noisesThatLookLikeProducts(model: Model, sections: Sections): string[] {
  if (sections.noises?.kind === 'list') return [];
  const fractional = noisesThatLookFractional(model);
  const compounds = findCompoundNoises(model, sections).filter(({ name }) => !fractional.has(name));
  const coefficientInOwnState = ({ noiseIndex, stateIndex }: CompoundNoise): Node | undefined =>
    model.states[stateIndex]?.diffusion.get(noiseIndex);
  const namedAfterStateCount = compounds.filter(coefficientInOwnState).length;
  // `dWS` in the equation of S is deliberate if other noises are named in the same way, or if S already multiplies it.
  const isDeliberate = (compound: CompoundNoise): boolean => {
    const coefficient = coefficientInOwnState(compound);
    return coefficient !== undefined && (namedAfterStateCount > 1 || contains(coefficient, state(compound.stateIndex)));
  };
  return compounds
    .filter((compound) => !isDeliberate(compound))
    .map(
      ({ name, shortNoise, factor }) =>
        `d${name} is read as a separate noise. For d${shortNoise} times ${factor}, write d${shortNoise}*${factor}. If you mean a separate noise, list it under "noises".`,
    );
}

/**
 * Returns whether a node is an equality of time and parameters that holds only at isolated instants, such as
 * `t == 0.5`. An equality whose sides can be constant over an interval, such as `floor(t) == 1` or `max(t, 1) == 1`, is
 * not one.
 */
function holdsOnlyAtInstants({ op, args, families }: Node): boolean {
  if (op !== 'eq' || !(families & TIME) || families & ~(TIME | PARAMETER)) return false;
  const slope = derivative(sub(args[0], args[1]), time);
  if (slope === ZERO) return false;
  const isPiecewiseInTime = (node: Node): boolean => (node.families & TIME) !== 0 && branchSelectors(node).length > 0;
  return !topologicalOrder([slope]).some(isPiecewiseInTime);
}

/**
 * Warns of a term such as `(t == 0.5)*dt` in a drift, diffusion, jump rate or integrand. Its integral over time is
 * zero.
 */
function instantaneousTerms({ states, jumps, functionals }: Model): string[] {
  const integrands = [
    ...states.map(({ name, place, drift, diffusion }) => ({
      subject: `The equation of ${name}`,
      place,
      graphs: [drift, ...diffusion.values()],
    })),
    ...jumps.map(({ name, place, rate }) => ({ subject: `The rate of ${name}`, place, graphs: [rate] })),
    ...functionals
      .filter(isIntegral)
      .map(({ place, argument }) => ({ subject: 'An integral', place, graphs: [argument] })),
  ];
  const timeDependentNodes = (graphs: readonly Node[]): Node[] =>
    topologicalOrder(graphs, (node) => !(node.families & TIME));
  const allGraphs = integrands.flatMap(({ graphs }) => graphs);
  const instantTests = new Set(timeDependentNodes(allGraphs).filter(holdsOnlyAtInstants));
  if (!instantTests.size) return [];
  return integrands
    .filter(({ graphs }) => timeDependentNodes(graphs).some((node) => instantTests.has(node)))
    .map(
      ({ subject, place }) =>
        `${subject}, in line ${place.line}, tests t with "==". That is true only for an instant, so the term can do nothing. ` +
        'To change a state at an instant, add an event, such as "events: {kick: {at: [0.5], set: {X: X + 1}}}".',
    );
}

/** Returns the warnings for a checked model. `sections` are the model's sections before its indices were expanded. */
export function findLikelyMistakes(
  model: Model,
  sections: Sections,
  findings: NotationFindings,
  locate: Locate,
): string[] {
  const notationWarnings = [...findings.warnings.values()].map(
    ({ span, text }) => `In line ${locate(span).line}, ${text}`,
  );
  return [
    notationWarnings,
    unusedParameters(model, sections, findings),
    similarlyNamedNoises(model),
    [...noisesThatLookFractional(model).values()],
    noisesThatLookLikeProducts(model, sections),
    instantaneousTerms(model),
  ].flatMap((warnings) => [...new Set(warnings)].slice(0, MAX_WARNINGS_PER_KIND));
}
