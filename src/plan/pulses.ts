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
import { makeJob, type Job } from '../compile/job.js';
import { STATE, state, TIME, time, type Instance } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import { constant, ONE, substitute, ZERO } from '../symbolic/build.js';
import { cachedSearch, topologicalOrder, type Node } from '../symbolic/node.js';
import { sampleByStructure } from '../symbolic/sample-by-structure.js';
import type { ModelSampler } from '../system/sampler.js';
import { changesWithTime } from '../system/structure.js';
import type { System } from '../system/system.js';
import { largest, total, upTo } from '../util/numbers.js';
import { BASE_SPEC, timeSpan } from './scales.js';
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

/**
 * Returns the states of the path without noise or jumps, at `intervals + 1` evenly spaced times. If that path fails,
 * the states keep their last values.
 */
function noiseFreePath(host: HostServices, instance: Instance, intervals: number): Float64Array[] {
  const { definition, times } = instance;
  const place = definition.time.places.start;
  const states = definition.states.map((original) => ({ ...original, diffusion: new Map(), jumps: new Map() }));
  const deterministic = {
    ...definition,
    states,
    observables: states.map(({ name }, i) => ({ name, expression: state(i), place })),
    noises: [],
    correlations: [],
    jumps: [],
    marks: [],
    functionals: [],
    events: [],
  };
  const job = makeJob(
    { ...instance, definition: deterministic, fixings: [], eventTimes: [] },
    { ...BASE_SPEC, times: upTo(intervals + 1).map((i) => times[0] + (timeSpan(instance) * i) / intervals) },
  );
  const [{ channels, outputsReached }] = host.probe(job, { paths: 1, observe: true }).paths;
  return job.times.map((_, output) => {
    if (!outputsReached) return new Float64Array(states.length);
    const start = Math.min(output, outputsReached - 1) * job.channels;
    return channels.subarray(start, start + job.channels);
  });
}

/** Returns whether a state is a phase: its noise-free path goes further than its noise does, and does not chatter. */
function isPhase({ instance, calculus, sampler }: System, path: readonly Float64Array[], i: number): boolean {
  const { diffusion } = instance.definition.states[i];
  const values = path.map((states) => states[i]);
  const range = largest(values.map((x) => Math.abs(x - values[0])));
  const noiseVariance = diffusion.size ? sampler.sample(calculus.covariance(diffusion, diffusion))[0] : 0;
  const moves = values.slice(1).map((x, k) => (Math.abs(x - values[k]) > 1e-9 * range ? x - values[k] : 0));
  // A state chatters if it reverses its direction twice in a row.
  const chatters = moves.some((move, k) => move * moves[k + 1] < 0 && moves[k + 1] * moves[k + 2] < 0);
  return range * range > noiseVariance * timeSpan(instance) && !chatters;
}

/** Samples the expressions at the states that `statesAt` gives, and returns the steps that resolve all of them. */
function stepsToResolve(
  { instance, sampler }: System,
  expressions: readonly Node[],
  sampleCount: number,
  statesAt: (sample: number) => readonly number[],
): number {
  if (!expressions.length) return 0;
  const evaluate = sampler.evaluator(expressions);
  const samples = upTo(sampleCount).map((k) =>
    evaluate(statesAt(k), instance.times[0] + (timeSpan(instance) * samplePosition(k)) / sampleCount),
  );
  const typicalValues = evaluate(sampler.points[0], sampler.timeOf(0));
  const steps = typicalValues.map((typical, i) => {
    const series = samples.map((values) => values[i]);
    return sampleCount / maxSamplesPerStep(series, Math.abs(typical) || 0);
  });
  return largest(steps);
}

/** Returns the steps that resolve the expressions while the phases follow the noise-free path, or 0 without a phase. */
function stepsAlongPhases(
  host: HostServices,
  system: System,
  expressions: readonly Node[],
  sampleCount: number,
  heldStates: readonly number[],
): number {
  if (!expressions.length || sampleCount * heldStates.length > MAX_PATH_NUMBERS) return 0;
  const path = noiseFreePath(host, system.instance, sampleCount);
  const usedNodes = new Set(topologicalOrder(expressions));
  const phases = upTo(heldStates.length).filter((i) => usedNodes.has(state(i)) && isPhase(system, path, i));
  if (!phases.length) return 0;
  const states = [...heldStates];
  return stepsToResolve(system, expressions, sampleCount, (k) => {
    for (const i of phases) states[i] = path[k][i] + (samplePosition(k) - k) * (path[k + 1][i] - path[k][i]);
    return states;
  });
}

/** Returns the number of equal steps over the model's time span that resolves all its pulses and oscillations. */
export function stepsToResolvePulses(host: HostServices, { system }: Job): number {
  const allCoefficients = coefficientsOf(system);
  const singularities = findSingularities(system);
  const singularTerms = singularities.flatMap(({ terms }) => terms);
  const coefficients = withoutResolvedTerms(allCoefficients, singularTerms, system.sampler);
  const { ofTime, ofStates } = selectExpressions(system, coefficients);
  // The states are held a little away from their initial values, at which a term could happen to vanish. A state that
  // starts at 0 is held at 0.1.
  const heldStates = system.sampler.initialStates.map((initial) => 1.1 * initial || 0.1);

  let steps = Math.max(1, STEPS_PER_SINGULAR_TIME * total(singularities.map(({ times }) => times.length)));
  for (const sampleCount of SAMPLE_COUNTS) {
    steps = Math.max(
      steps,
      stepsToResolve(system, ofTime, sampleCount, () => heldStates),
      stepsAlongPhases(host, system, ofStates, sampleCount, heldStates),
    );
    if (steps < sampleCount / 2) break;
  }
  return Math.round(steps);
}
