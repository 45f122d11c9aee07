/**
 * The sample of a batch is the few of its parameter sets that are measured in full. This file reads their measurements,
 * and hands their plans, their bumps and their CPU check on to the other sets.
 */
import type { HostServices } from '../backends/backend.js';
import { gpuLimitationsOf, storeGpuLimitations } from '../backends/gpu-limitation.js';
import { makeJob } from '../compile/job.js';
import type { Bump, ParameterMove } from '../compile/sensitivities/stencil.js';
import { estimatorFor } from '../estimators/choose-estimator.js';
import { allSums, type Ledger } from '../estimators/ledger.js';
import type { Instance } from '../model/definition.js';
import { parameterLookup } from '../model/instance.js';
import { roundDownToFourBits } from '../plan/bump-placement.js';
import type { Plan } from '../plan/plan.js';
import { presample, standardise } from '../plan/presample.js';
import type { Result } from '../run/result.js';
import type { Run } from '../run/run.js';
import { checkSummaryOf } from '../run/summary.js';
import { meanTerms } from '../statistics/moments.js';
import { addSums, emptySums, type Sums } from '../statistics/sums.js';
import { weightsOf } from '../statistics/weights.js';
import { once } from '../util/memo.js';
import { average, smallest } from '../util/numbers.js';
import { areSumsFinite, readSums } from '../verify/read-sums.js';
import { entrySizes, type MeasuredBias, type SetPlace } from './carried-bias.js';
import type { SetRun } from './executor.js';
import { cellSummaries, type Screening } from './screen.js';
import { squaredDistance } from './space.js';

/**
 * A set sums its values in units of at least this fraction of the sample's smallest. The sample's units allow for
 * rounding noise and for values that have decayed, which screening does not see, and f32 has room for a factor of 2^8.
 */
const MIN_RELATIVE_UNIT = 2 ** -8;
/** With a smaller mean square of a cell, in its units, the fourth powers come near 2^-126, where f32 underflows. */
const MIN_MEAN_SQUARE = 2 ** -56;

/** A set of the sample, once it has been measured. */
export interface MeasuredSet extends MeasuredBias {
  readonly setRun: SetRun;
}

/** Returns the plans with the same choices wherever one ensemble can make only one. */
export function reconcile(plans: readonly Plan[]): Plan[] {
  const compensated = [...new Set(plans.flatMap(({ spec }) => spec.compensated))].sort((a, b) => a - b);
  const halvedShare = average(plans.map((plan) => plan.halvedShare));
  const f32 = storeGpuLimitations(plans.flatMap(gpuLimitationsOf));
  return plans.map((plan) => ({ ...plan, spec: { ...plan.spec, compensated }, halvedShare, f32 }));
}

/** Returns the measured set that is nearest to a position. */
function nearestOf(measured: readonly MeasuredSet[], position: readonly number[]): MeasuredSet {
  const distanceTo = (other: MeasuredSet): number => squaredDistance(other.position, position);
  return measured.reduce((a, b) => (distanceTo(b) < distanceTo(a) ? b : a));
}

/**
 * Returns the bumps of the nearest measured set, moved to an instance's values, or nothing if one of them is one-sided.
 * A bump keeps its size relative to its parameter, unless the parameter changes sign within the sample.
 */
export function borrowBumps(
  instance: Instance,
  position: readonly number[],
  measured: readonly MeasuredSet[],
): Bump[] | undefined {
  const { run } = nearestOf(measured, position).setRun;
  const { bumps } = run.ledger.plan.spec;
  const [valueThere, valueHere] = [run.instance, instance].map(parameterLookup);
  const isCentral = ({ parameter, up, down }: ParameterMove): boolean =>
    down < valueThere(parameter) && valueThere(parameter) < up;
  if (!bumps.every((bump) => isCentral(bump) && isCentral(bump.second ?? bump))) return undefined;

  const moveHere = ({ parameter, up, down }: ParameterMove): ParameterMove => {
    const [there, here] = [valueThere(parameter), valueHere(parameter)];
    const changesSign = measured.some(({ setRun }) => parameterLookup(setRun.run.instance)(parameter) * here < 0);
    const distance = roundDownToFourBits(((up - down) / 2) * (changesSign || !there || !here ? 1 : here / there));
    return { parameter, up: here + distance, down: here - distance };
  };
  return bumps.map((bump) => ({ ...bump, ...moveHere(bump), ...(bump.second && { second: moveHere(bump.second) }) }));
}

/** Returns the smallest unit in which a screened set may sum a cell. */
const minUnit = (measured: readonly MeasuredSet[], cell: number): number =>
  MIN_RELATIVE_UNIT * smallest(measured.map(({ setRun }) => setRun.run.ledger.plan.standardisation.units[cell]));

/** Returns the plan of a screened set, which takes from `measured` whatever screening does not give. */
export function borrowPlan(
  host: HostServices,
  instance: Instance,
  screening: Screening,
  position: readonly number[],
  measured: readonly MeasuredSet[],
): Plan {
  const { plan, statistics } = nearestOf(measured, position).setRun.run.ensemble;
  const job = makeJob(instance, screening.spec);
  // The bins of a histogram are placed by the shifts and the units, which therefore need more than a rough guess.
  // Screening also knows nothing of weights.
  const standardisation =
    statistics.reductions.some(({ binned }) => binned) || statistics.collectors.length || weightsOf(job).exist
      ? presample(host, job, false).standardisation
      : standardise(job, cellSummaries(screening), (cell) => minUnit(measured, cell));
  return {
    ...plan,
    spec: { ...screening.spec, compensated: plan.spec.compensated },
    // With a target error these are the paths of the first round, and the set then adds as many as it needs.
    paths: smallest(measured.map(({ setRun }) => setRun.run.ledger.plan.paths)),
    options: { ...plan.options, set: instance.overrides.set },
    standardisation,
    failure: undefined,
  };
}

/**
 * Returns whether the units of a borrowed plan have suited its finished run. Screening sees so few paths that it can
 * miss the size of a rare payoff by many decades, and the sums then overflow or underflow.
 */
export function hasSuitableUnits({ ensemble: { job, plan }, ledger }: Run, measured: readonly MeasuredSet[]): boolean {
  const sums = allSums(ledger);
  if (!areSumsFinite(sums)) return false;
  return plan.standardisation.units.every((unit, cell) => {
    const [mean, meanSquare] = meanTerms(job, sums, cell);
    // A unit is rounded to a power of two, so one below twice its limit cannot be made smaller.
    return !(mean && meanSquare < MIN_MEAN_SQUARE) || unit < 2 * minUnit(measured, cell);
  });
}

/** Returns the outcome of the CPU check over all the sets of a sample. */
export function checkOfSample(measured: readonly MeasuredSet[]): Result['check'] {
  const findingsOf = ({ setRun }: MeasuredSet): Sums => {
    const sums = allSums(setRun.run.ledger);
    return { ...emptySums(), findings: { ...sums.findings, gaps: [] }, origins: sums.origins };
  };
  // Each result gets a copy, since the user may modify it.
  return { ...once(measured, 'check', () => checkSummaryOf(measured.map(findingsOf).reduce(addSums))) };
}

/** Returns what the other sets need to know of a measured set, whose run is complete. */
export function readMeasurement(setRun: SetRun, place: SetPlace): MeasuredSet {
  const { ensemble, ledger } = setRun.run;
  // Summarising throws if the CPU check has found that rounding moves a mean, or if every path has failed.
  setRun.run.result();
  const { estimates } = readSums(ensemble, allSums(ledger), ledger.bias);
  // The standard errors are scaled to those that all the ensemble's paths will have.
  const errorFactor = Math.sqrt(Math.min(ledger.pathRange.count / ledger.plan.paths, 1));
  for (const estimate of estimates.values()) estimate.error = estimate.error.map((error) => errorFactor * error);
  const { warnings } = estimatorFor(ledger.plan.options).conclude(ensemble, ledger, estimates);
  const bias = ledger.bias as NonNullable<Ledger['bias']>;
  return { ...place, setRun, bias, sizes: entrySizes(ensemble, ledger), isWarned: warnings.length > 0 };
}
