/**
 * The part of the CPU check that tests the device's observables and its summation. The GPU sums paths in groups of
 * 4,096, and holds each path in a lane, as a list of numbers called slots. This file takes the slots of a whole group
 * at one output, computes their channels and sums again in f64, and compares those sums with the device's.
 *
 * A channel is an observable or one of its sensitivities. Channels are summed in standardised form, (value − shift) /
 * unit. A reduction is the set of terms, such as powers, that one statistic sums, and an operand lists the channels to
 * which those terms are applied.
 */
import type { GroupAudit } from '../backends/backend.js';
import type { PathIntegrator } from '../backends/reference/integrator.js';
import { observableOf, type Job } from '../compile/job.js';
import { perturbationPatterns } from '../plan/perturbations.js';
import type { Ensemble } from '../plan/plan.js';
import { roundingNoiseEstimator } from '../plan/rounding-noise.js';
import { adderOf, sumsPerOperand, type Adder, type Reduction } from '../statistics/reduction.js';
import { fold } from '../symbolic/node.js';
import { isDiscontinuous } from '../system/structure.js';
import { once } from '../util/memo.js';
import { average, F32_SPACING, largest, standardDeviation, upTo } from '../util/numbers.js';
import { F32_UNDERFLOW, observeLane, ROUNDING_ALLOWANCE } from './lane-replay.js';

/** The effect of rounding on the channels is averaged over this many lanes. */
const ROUNDING_LANES = 16;
/**
 * Besides that effect, a channel may be off by fractions of its spread and of its size. The allowed error is rounding +
 * ofSpread × standard deviation + ofSize × (|shift| + largest |value − shift|). Both fractions are heuristics.
 */
const ALLOWED_ERROR = { ofSpread: 1e-4, ofSize: 1e-5 };
/** In a group of more than `minLanes` lanes, rounding may put `count` lanes on the other side of a discontinuity. */
const STRAY_LANES = { count: 2, minLanes: 100 };

/**
 * For each channel, the standardised values of the lanes, and the sizes from which the tolerance on its sums follows.
 */
interface ChannelValues {
  /** The values by channel and then by lane. */
  readonly values: readonly number[][];
  /** The root mean square of the values. */
  readonly typical: readonly number[];
  /** The root mean square plus the error that a value may have. */
  readonly typicalWithError: readonly number[];
  /** The largest absolute value. */
  readonly extreme: readonly number[];
}

/**
 * Returns how far f32 rounding moves each channel: the rounding of the slots, and that of the operations after them.
 * This matters where large terms cancel, as in a sensitivity.
 */
function roundingOfChannels(
  integrator: PathIntegrator,
  { lanes, output }: GroupAudit,
  observed: readonly number[][],
): number[] {
  const { job } = integrator;
  const { system, program, channels, instance } = job;
  const observables = instance.definition.observables.length;
  const patterns = once(integrator, 'perturbation patterns', () => perturbationPatterns(program.initial.length));
  const perturb = (slots: readonly number[], factors: readonly number[]): number[] =>
    slots.map((value, s) => {
      if (!factors[s]) return value;
      // A logarithm has an absolute rounding error even near zero, and so may a slot that is not a component.
      const size = Math.abs(value) + Number(system.components[s]?.logarithmic ?? true);
      return value + factors[s] * ROUNDING_ALLOWANCE * size;
    });
  // Only sensitivities are allowed the noise of the operations, because their reported errors include it. In an
  // observable that noise would be a loss of accuracy that nothing reports, so there it must fail the check.
  const operationNoise = (slots: readonly number[]): number[] => {
    if (channels === observables) return [];
    const estimate = once(integrator, 'rounding noise', () => roundingNoiseEstimator(job));
    return estimate(slots, output).fill(0, 0, observables);
  };

  const byLane = lanes.slice(0, ROUNDING_LANES).map((slots, lane) => {
    const perturbed = patterns.map((factors) => observeLane(integrator, perturb(slots, factors), output));
    const noise = operationNoise(slots);
    return upTo(channels).map((c) => {
      const fromSlots = largest(perturbed.map((values) => Math.abs(values[c] - observed[lane][c]) || 0));
      return fromSlots + (ROUNDING_ALLOWANCE / F32_SPACING) * (noise[c] ?? 0);
    });
  });
  return upTo(channels).map((c) => average(byLane.map((rounding) => rounding[c])));
}

function observeGroup({ job, plan }: Ensemble, integrator: PathIntegrator, audit: GroupAudit): ChannelValues {
  const { lanes, output } = audit;
  const atOutput = (byCell: readonly number[]): number[] =>
    byCell.slice(output * job.channels, (output + 1) * job.channels);
  const shifts = atOutput(plan.standardisation.shifts);
  const units = atOutput(plan.standardisation.units);
  const observed = lanes.map((slots) => observeLane(integrator, slots, output));
  const rounding = roundingOfChannels(integrator, audit, observed);

  const values = upTo(job.channels).map((c) => observed.map((ofLane) => (ofLane[c] - shifts[c]) / units[c]));
  const extreme = values.map((ofChannel) => largest(ofChannel.map(Math.abs)));
  const typical = values.map((ofChannel) => Math.hypot(average(ofChannel), standardDeviation(ofChannel)));
  const typicalWithError = values.map(
    (ofChannel, c) =>
      typical[c] +
      ALLOWED_ERROR.ofSpread * standardDeviation(ofChannel) +
      ALLOWED_ERROR.ofSize * (Math.abs(shifts[c]) / units[c] + extreme[c]) +
      (rounding[c] + F32_UNDERFLOW) / units[c],
  );
  return { values, typical, typicalWithError, extreme };
}

/** Returns the mean of each of a reduction's `termCount` terms, over `paths` paths whose channels `valueOf` gives. */
function meanTerms(
  job: Job,
  add: Adder,
  termCount: number,
  paths: number,
  valueOf: (path: number, channel: number) => number,
): Float64Array {
  const { sampleSize } = job.noise;
  const sums = new Float64Array(termCount);
  const sample = new Float64Array(sampleSize * job.channels);
  for (let path = 0; path < paths; path += sampleSize) {
    for (let i = 0; i < sample.length; i++) sample[i] = valueOf(path + Math.floor(i / job.channels), i % job.channels);
    add(sample, sums);
  }
  return sums.map((sum) => sum / paths);
}

/** Returns the channels of the first operand of a reduction whose sums on the device are wrong, if there is one. */
function findWrongOperand(
  job: Job,
  reduction: Reduction,
  { lanes, terms }: GroupAudit,
  channels: ChannelValues,
  hasDiscontinuity: readonly boolean[],
): readonly number[] | undefined {
  const add = adderOf(reduction, job);
  const deviceSums = terms[reduction.key];
  const expected = meanTerms(job, add, deviceSums.length, lanes.length, (lane, c) => channels.values[c][lane]);
  // The tolerance on a term is the amount by which it changes when a typical value moves by its allowed error.
  const [typical, typicalWithError, extreme] = [channels.typical, channels.typicalWithError, channels.extreme].map(
    (sizes) => meanTerms(job, add, deviceSums.length, job.noise.sampleSize, (_, c) => sizes[c]),
  );
  return reduction.operands.find((operand, i) => {
    const mayStray = operand.some((c) => hasDiscontinuity[c]) && lanes.length > STRAY_LANES.minLanes;
    const strayFraction = mayStray ? STRAY_LANES.count / lanes.length : 0;
    const isCorrect = (term: number): boolean =>
      Math.abs(deviceSums[term] / lanes.length - expected[term]) <=
      typicalWithError[term] - typical[term] + strayFraction * extreme[term];
    return !upTo(reduction.auditedTerms).every((k) => isCorrect(i * sumsPerOperand(reduction) + k));
  });
}

/** Sums an audited group again in f64. If the device's sums differ, returns a clause that says which. */
export function auditSums(ensemble: Ensemble, integrator: PathIntegrator, audit: GroupAudit): string | undefined {
  if (!audit.lanes.length) return undefined;
  const { job, statistics } = ensemble;
  const { observables } = job.instance.definition;
  const channels = observeGroup(ensemble, integrator, audit);
  const hasDiscontinuity = fold<boolean>(
    job.program.observation.channels,
    (node, args) => isDiscontinuous(node) || args.includes(true),
  );
  for (const reduction of statistics.reductions.filter(({ auditedTerms }) => auditedTerms)) {
    const operand = findWrongOperand(job, reduction, audit, channels, hasDiscontinuity);
    if (!operand) continue;
    const names = operand.map((c) => observables[observableOf(job, c)].name).join(' and ');
    return `the device's sums of ${names} differ from the sums of the same paths in f64`;
  }
  return undefined;
}
