/**
 * Finds how many steps it takes to resolve the pulses and oscillations in a model's coefficients. A narrow pulse
 * between two stages of a step, or an oscillation with the period of the step, escapes both the step's error estimate
 * and every comparison of coarse steps. So the pilot, which is the trial run that chooses the step, must start with
 * steps that are at least this short.
 *
 * The coefficients are sampled on a fine time grid in two ways. Those that depend on time are sampled with the states
 * held fixed. Those that depend on a phase, which is a state that moves like a clock, are sampled along the noise-free
 * path.
 */
import type { HostServices } from '../backends/backend.js';
import { eventConditionsOf } from '../compile/events/conditions.js';
import { findSingularities } from '../compile/features/singular-times.js';
import type { Job } from '../compile/job.js';
import { STATE, state, TIME, time } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import { constant, ONE, substitute, ZERO } from '../symbolic/build.js';
import { cachedSearch, topologicalOrder, type Node } from '../symbolic/node.js';
import { sampleByStructure } from '../symbolic/sample-by-structure.js';
import type { ModelSampler } from '../system/sampler.js';
import { changesWithTime } from '../system/structure.js';
import type { System } from '../system/system.js';
import { largest, total, upTo } from '../util/numbers.js';
import { intervalsUntilRest, isPhase, noiseFreePath, type NoiseFreePath, type SampledSpan } from './noise-free-path.js';
import { timeSpan } from './scales.js';
import { maxSamplesPerStep } from './series-resolution.js';

/**
 * The number of sample times in a first pass, and in a second if the first was too coarse. The second is fine enough
 * for the most steps that the pilot normally gives a path.
 */
const SAMPLE_COUNTS = [2 ** 13, 2 ** 17];
/**
 * The steps for each time at which a coefficient is singular. Within 4 steps on either side of such a time, all the
 * resolutions that are compared take the same steps. Those 8 steps may cover at most half of the time span, which gives
 * 16.
 */
const STEPS_PER_SINGULAR_TIME = 16;
/** A large system has many terms of the same structure. About this many of each structure are sampled. */
const TERMS_PER_STRUCTURE = 8;
/** The noise-free path is skipped if it would have more numbers than this, which take 128 MB. */
const MAX_PATH_NUMBERS = 2 ** 24;
/**
 * The tolerance resolves a function of a transient if that function needs at most this many times the steps of the
 * transient itself. Each count of steps is a power of two, so this allows one factor of two for rounding and one for
 * the shape.
 */
const MAX_SHARPNESS = 4;
const GOLDEN_RATIO_FRACTION = 0.6180339887;

/** Returns the position of sample i, between i and i + 1. Offsets that advance by the golden ratio match no period. */
const samplePosition = (i: number): number => i + ((0.5 + i * GOLDEN_RATIO_FRACTION) % 1);

/**
 * Returns the outermost subexpressions that can form a pulse or an oscillation, such as exponentials, sines and
 * quotients. Each is sampled separately, because it can be a pulse however small it is next to the rest of its
 * coefficient.
 */
function pulseCandidates(graphs: readonly Node[], sampler: ModelSampler): Node[] {
  const isConstant = ({ families }: Node): boolean => !(families & (STATE | TIME));
  const isMultipliedByZero = ({ op, args }: Node): boolean =>
    op === 'mul' && args.some((arg) => isConstant(arg) && sampler.sample(arg)[0] === 0);
  const variesGently = ({ op, args }: Node): boolean =>
    /^(variable|add|sub|neg|mul|select|sqrt|log)$/.test(op) || (op === 'div' && isConstant(args[1]));
  const isLeaf = (node: Node): boolean => isConstant(node) || isMultipliedByZero(node) || !variesGently(node);
  return topologicalOrder(graphs, isLeaf).filter((node) => !isConstant(node) && !variesGently(node));
}

/**
 * Returns whether a node is a table look-up in which time appears only as a bare argument. Steps then end at every time
 * that the table lists.
 */
const isTableWithTimeKnots = ({ op, args: [, ...axes] }: Node): boolean =>
  op === 'table' && axes.every((axis) => !(axis.families & TIME) || axis.args[0].args[1] === time);

/** The expressions whose variation the steps must resolve. */
interface SampledExpressions {
  /** The expressions that vary with time. Switches in time are not among them, because steps end on those. */
  readonly ofTime: readonly Node[];
  /** The expressions that could pulse or oscillate as the states move. */
  readonly ofStates: readonly Node[];
}

/** Returns every drift, diffusion, jump rate and event condition of the system. */
function coefficientsOf(system: System): Node[] {
  const { components, regularDrifts, instance } = system;
  return [
    // Steps treat poles specially, so the drifts are taken without them.
    ...components.flatMap(({ itoDrift, diffusion }, i) => [regularDrifts[i] ?? itoDrift, ...diffusion.values()]),
    ...instance.definition.jumps.map(({ rate }) => rate),
    ...eventConditionsOf(system).thresholds.flatMap(({ quantity, value }) => [quantity, value]),
  ];
}

/** Removes the variation that steps resolve anyway: that of terms which are singular in time, and of tables in time. */
function withoutResolvedTerms(coefficients: Node[], singularTerms: readonly Node[], sampler: ModelSampler): Node[] {
  const tables = pulseCandidates(coefficients, sampler).filter(isTableWithTimeKnots);
  const atFixedTime = (table: Node): Node => substitute([table], [[time, constant(sampler.timeOf(3))]])[0];
  return substitute(coefficients, [
    ...singularTerms.map((term) => [term, term.op === 'div' ? term.args[0] : ONE] as const),
    ...tables.map((table) => [table, atFixedTime(table)] as const),
  ]);
}

function selectExpressions({ instance, components, sampler }: System, coefficients: Node[]): SampledExpressions {
  const distinct = (nodes: readonly Node[]): Node[] => {
    const unique = [...new Set(nodes)];
    return isLarge(instance.definition) ? sampleByStructure(unique, TERMS_PER_STRUCTURE) : unique;
  };
  const candidates = pulseCandidates(coefficients, sampler);
  const ofTime = distinct([...coefficients, ...candidates].filter(changesWithTime));

  const stateCandidates = new Set(candidates.filter(({ families }) => families & STATE));
  const containsStateCandidate = cachedSearch((node) => stateCandidates.has(node));
  // Even a polynomial jump rate oscillates with its states, and its error shows only on the few paths whose jumps
  // change.
  const containsDriftingState = cachedSearch(
    ({ family, value }) => family === STATE && components[value].itoDrift !== ZERO,
  );
  const movingRates = instance.definition.jumps
    .map(({ rate }) => rate)
    .filter((rate) => coefficients.includes(rate) && containsDriftingState(rate));
  const ofStates = distinct([...coefficients.filter(containsStateCandidate), ...stateCandidates, ...movingRates]);
  return { ofTime, ofStates };
}

/** Returns the steps over a span that resolve the expressions, when the states are those that `statesAt` gives. */
function stepsToResolve(
  { instance, sampler }: System,
  expressions: readonly Node[],
  { duration, intervals }: SampledSpan,
  statesAt: (sample: number) => readonly number[],
): number {
  if (!expressions.length) return 0;
  const evaluate = sampler.evaluator(expressions);
  const samples = upTo(intervals).map((k) =>
    evaluate(statesAt(k), instance.times[0] + (duration * samplePosition(k)) / intervals),
  );
  const typicalValues = evaluate(sampler.points[0], sampler.timeOf(0));
  const steps = typicalValues.map((typical, i) => {
    const series = samples.map((values) => values[i]);
    return intervals / maxSamplesPerStep(series, Math.abs(typical) || 0);
  });
  return largest(steps);
}

/** Returns states a little away from the initial ones, at which a term could happen to vanish. A 0 becomes 0.1. */
const heldStates = ({ sampler }: System): number[] => sampler.initialStates.map((initial) => 1.1 * initial || 0.1);

/** Returns the states at each sample, if the `moving` ones follow a path and the others are held. */
function statesAlong(system: System, path: NoiseFreePath, moving: readonly number[]): (sample: number) => number[] {
  const states = heldStates(system);
  return (k) => {
    for (const i of moving) states[i] = path[k][i] + (samplePosition(k) - k) * (path[k + 1][i] - path[k][i]);
    return states;
  };
}

/**
 * Returns those of the `phases` that an adaptive method can be left to follow. They are transients, which come to rest
 * in the first half of the path. The method shortens its steps during one for the sake of that state's own error, so
 * expressions that are hardly sharper than the state need no short steps in the rest of the time span.
 */
function gentleTransients(
  host: HostServices,
  system: System,
  expressions: readonly Node[],
  path: NoiseFreePath,
  phases: readonly number[],
): number[] {
  const intervals = path.length - 1;
  // A logarithm that falls at a constant rate has no error, so the tolerance does not follow such a state.
  const candidates = phases.filter((i) => !system.components[i].logarithmic);
  // Transients that last for about the same time are sampled together, in a span that just holds them.
  const fractions = candidates.map((i) => 2 ** Math.ceil(Math.log2(intervalsUntilRest(path, i) / intervals)));
  return [...new Set(fractions.filter((fraction) => fraction > 0 && fraction < 1))].flatMap((fraction) => {
    const transients = candidates.filter((_, k) => fractions[k] === fraction);
    const span = { duration: fraction * timeSpan(system.instance), intervals: SAMPLE_COUNTS[0] };
    const statesAt = statesAlong(system, noiseFreePath(host, system.instance, span), transients);
    const [forExpressions, forStates] = [expressions, transients.map((i) => state(i))].map((sampled) =>
      stepsToResolve(system, sampled, span, statesAt),
    );
    // If the states themselves need nearly all the samples, a sharper expression could not be recognised.
    const limit = MAX_SHARPNESS * forStates;
    return forExpressions <= limit && limit < span.intervals / 2 ? transients : [];
  });
}

/** Returns the steps that resolve the expressions while the phases follow the noise-free path, or 0 without a phase. */
function stepsAlongPhases(host: HostServices, job: Job, expressions: readonly Node[], span: SampledSpan): number {
  const { system, program, instance } = job;
  const stateCount = instance.definition.states.length;
  if (!expressions.length || span.intervals * stateCount > MAX_PATH_NUMBERS) return 0;
  const path = noiseFreePath(host, instance, span);
  const usedNodes = new Set(topologicalOrder(expressions));
  const phases = upTo(stateCount).filter((i) => usedNodes.has(state(i)) && isPhase(system, path, i));
  const leftToTolerance = program.adaptive ? gentleTransients(host, system, expressions, path, phases) : [];
  const moving = phases.filter((i) => !leftToTolerance.includes(i));
  return moving.length ? stepsToResolve(system, expressions, span, statesAlong(system, path, moving)) : 0;
}

/** Returns the number of equal steps over the model's time span that resolves all its pulses and oscillations. */
export function stepsToResolvePulses(host: HostServices, job: Job): number {
  const { system } = job;
  const allCoefficients = coefficientsOf(system);
  const singularities = findSingularities(system);
  const singularTerms = singularities.flatMap(({ terms }) => terms);
  const coefficients = withoutResolvedTerms(allCoefficients, singularTerms, system.sampler);
  const { ofTime, ofStates } = selectExpressions(system, coefficients);
  const held = heldStates(system);

  let steps = Math.max(1, STEPS_PER_SINGULAR_TIME * total(singularities.map(({ times }) => times.length)));
  for (const intervals of SAMPLE_COUNTS) {
    const span = { duration: timeSpan(system.instance), intervals };
    steps = Math.max(
      steps,
      stepsToResolve(system, ofTime, span, () => held),
      stepsAlongPhases(host, job, ofStates, span),
    );
    if (steps < intervals / 2) break;
  }
  return Math.round(steps);
}
