/**
 * Finds the modes of a model's linearised drift, at states that its paths visit. A mode is an eigenvalue λ of the
 * drift's Jacobian: a small displacement along it evolves as e^(λt), so it decays at the rate −Re λ and oscillates at
 * the angular frequency |Im λ|. `resolving-step.ts` derives limits on the step from the modes.
 *
 * A component is a state, or an integral along the path, that the method integrates.
 */
import type { HostServices } from '../backends/backend.js';
import { modelEvaluator, slotEvaluator, type StateSample } from '../backends/state-sample.js';
import { varyJob, type Job } from '../compile/job.js';
import { dependsOnlyOnParameters } from '../model/definition.js';
import { ZERO } from '../symbolic/build.js';
import type { SparseMatrix } from '../symbolic/sparse-lu.js';
import { jacobianOf } from '../system/jacobian.js';
import type { System } from '../system/system.js';
import { eigenvalues, type Complex } from '../util/eigenvalues.js';
import { once } from '../util/memo.js';
import { evenlySpacedIntegers, total, upTo } from '../util/numbers.js';
import { timeSpan } from './scales.js';
import { MAX_TOL } from './tolerance.js';

/** One eigenvalue of the linearised drift. */
export interface Mode extends Complex {
  /** Whether a Wiener noise or a jump process drives the mode, so that it never comes to rest. */
  readonly isNoisy: boolean;
}

/** Returns whether a mode turns by more than a radian in one decay time. */
export const isOscillatory = ({ re, im }: Mode): boolean => Math.abs(im) > Math.abs(re);

/**
 * The probe that finds typical states. It follows a few paths, records them at `outputs` evenly spaced times, and stops
 * after `maxAttempts` step attempts, which take some milliseconds.
 */
const PROBE_SIZE = { paths: 4, outputs: 8, maxAttempts: 2e4 };
/**
 * The most components whose eigenvalues are computed together, which takes about a millisecond. A larger system is
 * represented by the neighbourhood of its fastest component. For a lattice, that spans about the same frequencies.
 */
const MAX_BLOCK_SIZE = 12;
/** The most states at which the drift is linearised. Callers take a median over them, for which this many suffice. */
const MAX_SAMPLES = 9;

/** Returns the components that a Wiener noise or a jump process reaches, directly or through other drifts. */
function noisyComponents(system: System): Set<number> {
  const { states } = system.instance.definition;
  const dependants = system.components.map((): number[] => []);
  jacobianOf(system).forEach((row, i) => row.forEach((_, j) => dependants[j].push(i)));
  const noisy = new Set(upTo(states.length).filter((i) => states[i].diffusion.size || states[i].jumps.size));
  // Iterating over a set also visits the members that are added meanwhile.
  for (const j of noisy) for (const i of dependants[j]) noisy.add(i);
  return noisy;
}

type NumericMatrix = readonly ReadonlyMap<number, number>[];

/** Returns up to `MAX_BLOCK_SIZE` of the `members`: the fastest one, and those nearest to it in the Jacobian. */
function representativeBlock(jacobian: NumericMatrix, members: readonly number[]): number[] {
  if (members.length <= MAX_BLOCK_SIZE) return [...members];
  // The sum of |J_ij J_ji| over j is the square of a rate, and does not depend on the units of the states.
  const squaredRate = (i: number): number =>
    total([...jacobian[i]].map(([j, entry]) => Math.abs(entry * (jacobian[j].get(i) ?? 0))));
  const rates = members.map(squaredRate);
  const block = new Set([members[rates.reduce((best, rate, k) => (rate > rates[best] ? k : best), 0)]]);
  const isMember = new Set(members);
  for (const i of block)
    for (const j of jacobian[i].keys()) if (block.size < MAX_BLOCK_SIZE && isMember.has(j)) block.add(j);
  return [...block];
}

/**
 * Returns the modes of a Jacobian. No noise-free drift depends on a noisy component, so the matrix is block triangular
 * and the two kinds of component have separate eigenvalues.
 */
function modesOf(jacobian: NumericMatrix, states: number, noisy: ReadonlySet<number>): Mode[] {
  return [true, false].flatMap((isNoisy) => {
    const members = upTo(states).filter((i) => noisy.has(i) === isNoisy);
    const block = representativeBlock(jacobian, members);
    const matrix = block.map((i) => block.map((j) => jacobian[i].get(j) ?? 0));
    return eigenvalues(matrix).map((eigenvalue) => ({ ...eigenvalue, isNoisy }));
  });
}

/** Returns states that paths visit at the job's step, before any event has stopped them. */
function visitedStates(host: HostServices, job: Job): StateSample[] {
  const outputs = upTo(PROBE_SIZE.outputs + 1);
  const times = outputs.map((i) => job.times[0] + (timeSpan(job) * i) / PROBE_SIZE.outputs);
  const probed = varyJob(job, { times, tol: MAX_TOL });
  const { paths } = host.probe(probed, {
    paths: PROBE_SIZE.paths,
    maxAttempts: PROBE_SIZE.maxAttempts,
    sampleOutputs: outputs,
  });
  const hasStopped = slotEvaluator(probed, [probed.program.stopped ?? ZERO]);
  return paths.flatMap(({ samples }) => [...samples.values()]).filter((sample) => !hasStopped(sample)[0]);
}

/** Evaluates the Jacobian at typical states, leaving out any at which it is not finite. */
function sampleJacobian(host: HostServices, job: Job, jacobian: SparseMatrix): NumericMatrix[] {
  const entries = jacobian.flatMap((row) => [...row.values()]);
  let valuesBySample: number[][];
  if (entries.every(dependsOnlyOnParameters)) {
    valuesBySample = [job.system.sampler.evaluator(entries)([], job.times[0])];
  } else {
    const samples = visitedStates(host, job);
    const chosen = samples.length > 1 ? [0, ...evenlySpacedIntegers(samples.length - 1, MAX_SAMPLES - 1)] : [0];
    valuesBySample = chosen.flatMap((i) => samples[i] ?? []).map(modelEvaluator(job, entries));
  }
  return valuesBySample
    .filter((values) => values.every(Number.isFinite))
    .map((values) => {
      let next = 0;
      return jacobian.map((row) => new Map([...row.keys()].map((j) => [j, values[next++]])));
    });
}

/**
 * Returns the modes at each of a few states that the job's paths visit. A linear drift gives one list, and a model
 * whose paths all fail at once gives none.
 */
export function linearModes(host: HostServices, job: Job): Mode[][] {
  const { system, instance } = job;
  return once(job, 'linear modes', () => {
    const noisy = noisyComponents(system);
    const jacobians = sampleJacobian(host, job, jacobianOf(system));
    return jacobians.map((jacobian) => modesOf(jacobian, instance.definition.states.length, noisy));
  });
}
