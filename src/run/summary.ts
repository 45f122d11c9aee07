/**
 * Builds the `Result` of a run from its ledger (its plan and its sums): the estimates of each observable, the effort
 * spent, and the warnings.
 */
import { plannedSteps, type Job } from '../compile/job.js';
import type { Estimator } from '../estimators/estimator.js';
import { reviewByStages, stageResultFields, stageWarnings } from '../estimators/learning-stages.js';
import { allSums, type Ledger } from '../estimators/ledger.js';
import { reportedObservables } from '../model/observables.js';
import type { Ensemble } from '../plan/plan.js';
import type { Differences } from '../statistics/differences.js';
import { listingOf } from '../statistics/registry.js';
import { aliasingOf } from '../statistics/stationary.js';
import type { Estimates, EstimationInput } from '../statistics/statistic.js';
import { combinedOrigin, pathsIn, type Origin, type Sums } from '../statistics/sums.js';
import { weightsOf } from '../statistics/weights.js';
import { findAbsorbingBounds } from '../system/absorption.js';
import { total } from '../util/numbers.js';
import { VERSION } from '../util/version.js';
import { exactCurves } from '../verify/closed-forms.js';
import { readSums } from '../verify/read-sums.js';
import { findRoundingShift } from '../verify/rounding-shift.js';
import { samplingWarnings } from '../verify/warnings.js';
import { isPlannedShort } from './gpu-limitations.js';
import type { RecordedOptions } from './options.js';
import { checkError, explainFailure, pathError } from './replay-commands.js';
import { MOMENT_FIELD_SUFFIXES, type Result, type ResultHeader } from './result.js';

/** Returns the fields that describe a run: the model, the options, the choices of the plan, and the device. */
export function resultHeadOf(ensemble: Ensemble, { backend, device }: Origin): ResultHeader {
  const { job, plan } = ensemble;
  const { instance, spec, system } = job;
  const { definition, values, times } = instance;
  const backendClause =
    backend === 'cpu' && isPlannedShort(ensemble) ? '; the CPU, which is sooner for so few steps' : '';
  const absorbed = findAbsorbingBounds(system);
  return {
    format: 1,
    version: VERSION,
    model: definition.name,
    source: definition.source,
    parameters: Object.fromEntries(definition.parameters.map(({ name }, i) => [name, values[i]])),
    noises: [...definition.noises],
    options: { sampling: 'random', estimator: 'single', ...structuredClone(plan.options) } as RecordedOptions,
    paths: plan.paths,
    seed: spec.seed,
    backend,
    device: { name: device.name, software: device.software },
    method: spec.method,
    tol: spec.tol,
    step: spec.step,
    ...(plan.methodReason && { methodReason: plan.methodReason }),
    ...(plan.strategy && { strategy: plan.strategy + backendClause }),
    ...(absorbed.length > 0 && { absorbed }),
    times: [...times],
  };
}

type Fields = Record<string, unknown>;

/**
 * Arranges the estimates by observable. A statistic with keys gets a field that maps each key to its estimate, such as
 * `quantiles`. Any other statistic becomes four series, such as `mean`, `meanError`, `meanBias` and `meanBiasError`.
 * A derived value is an estimate itself, and a statistic with an axis of its own is one field.
 */
function estimateFields(estimates: Estimates): Map<string, Fields> {
  const byObservable = new Map<string, Fields>();
  for (const [{ statistic, listings, parentField, axis }, estimate] of estimates) {
    const keyedField = listingOf(statistic)?.field;
    for (const { observable, of: key = '' } of listings) {
      const fields = byObservable.get(observable) ?? {};
      byObservable.set(observable, fields);
      if (keyedField) {
        fields[keyedField] = { ...(fields[keyedField] as Fields), [key]: structuredClone(estimate) };
        continue;
      }
      if (statistic === 'derived') {
        Object.assign(fields, estimate);
        continue;
      }
      if (axis) {
        const aliasing = statistic === 'spectrum' && { aliasing: aliasingOf(estimate.value) };
        fields[statistic] = { [axis.name]: [...axis.points], ...estimate, ...aliasing };
        continue;
      }
      const parent = parentField ? (fields[parentField] as Record<string, Fields>)[key] : fields;
      for (const [series, suffix] of MOMENT_FIELD_SUFFIXES) parent[statistic + suffix] = estimate[series];
    }
  }
  return byObservable;
}

/**
 * Returns the statistics of a result. Each observable has its estimates, its closed forms, and any fields of stages and
 * statistics. The derived values and the statistics' own fields follow.
 */
function statisticFields(
  { job, plan, statistics }: Ensemble,
  input: EstimationInput,
  estimates: Estimates,
): Pick<Result, 'observables' | 'derived' | 'density' | 'importance'> {
  const { definition } = job.instance;
  const estimatesByName = estimateFields(estimates);
  const observables = reportedObservables(definition).map(({ name }, index) => [
    name,
    Object.assign(
      {},
      estimatesByName.get(name),
      stageResultFields(plan, name),
      exactCurves(job.instance, name),
      ...statistics.all.map(({ extraFields }) => extraFields?.(input, index)),
    ),
  ]);
  const derived = definition.derived.map(({ name }) => [name, estimatesByName.get(name)]);
  return Object.assign(
    { observables: Object.fromEntries(observables) },
    derived.length ? { derived: Object.fromEntries(derived) } : {},
    ...statistics.all.map(({ resultFields }) => resultFields?.(input)),
  );
}

/**
 * Counts the paths and the steps of the ensemble and of its multilevel corrections, each of which halves the step
 * again. `step` and `tol` are the finest level's.
 */
function effortOf(
  { job }: Ensemble,
  sums: Sums,
  corrections: readonly Differences[],
): Pick<Result, 'paths' | 'step' | 'tol' | 'levels' | 'steps'> {
  const parts = [{ jobs: [job], sums }, ...corrections];
  const levels = parts.map((part, level) => ({
    step: job.spec.step / 2 ** level,
    tol: job.spec.tol / 2 ** level,
    paths: pathsIn(part.sums),
  }));
  const planned = total(parts.map((part) => part.sums.paths * total(part.jobs.map(plannedSteps))));
  const halvings = total(parts.map((part) => part.sums.halvings));
  const skipped = total(parts.map((part) => part.sums.skipped ?? 0));
  const finestLevelSteps = corrections.length ? plannedSteps(job) * 2 ** corrections.length : 0;
  return {
    ...levels[corrections.length],
    paths: total(levels.map(({ paths }) => paths)),
    ...(corrections.length > 0 && { levels }),
    steps: {
      // Each halving replaces one step by two.
      accepted: planned + halvings - skipped,
      // Where steps end at jumps (`repeatSlot` is set), each further step within an interval counts as a halving, and
      // none is rejected.
      rejected: job.program.repeatSlot === undefined ? halvings : 0,
      fewest: plannedSteps(job) + sums.fewestHalvings,
      most: Math.max(plannedSteps(job) + sums.mostHalvings, finestLevelSteps),
    },
  };
}

/**
 * Returns the `check` field of a result. The CPU check integrates some of a GPU's paths again in f64. A failed check
 * ends the run with an error, so `passed` is always true. Programs rely on that, including for runs on the CPU, where
 * the check is skipped.
 */
export function checkSummaryOf(sums: Sums): Result['check'] {
  const { paths, worst } = sums.findings;
  const reason = combinedOrigin(sums).precision === 'f64' ? 'the run itself was in f64' : 'no path was selected for it';
  return { ...(!paths && { skipped: reason }), paths, worst, passed: true };
}

/** Returns the warning for a run that left failed paths out. */
function failedPathsWarnings(job: Job, { paths, failed, failure }: Sums): string[] {
  if (!failure) return [];
  const percentage = ((100 * failed) / (failed + paths)).toPrecision(2);
  return [
    `${failed} paths (${percentage}%) failed and are left out, which biases the result. ${explainFailure(job, failure)}`,
  ];
}

/**
 * Returns the result of the paths in a ledger. Throws if all of them failed, or if the CPU check shows that rounding in
 * f32 has moved a mean.
 */
export function summarise(ensemble: Ensemble, estimator: Estimator, ledger: Ledger, seconds: number): Result {
  const { job, plan } = ensemble;
  const sums = allSums(ledger);
  const origin = combinedOrigin(sums);
  if (sums.failure && !sums.paths) throw pathError(ensemble, origin, sums.failure);

  const warnings = new Set([...origin.warnings, ...plan.warnings, ...stageWarnings(job)]);
  const { reading, estimates } = readSums(ensemble, sums, ledger.bias, (text) => warnings.add(text));
  const shift = findRoundingShift(job, sums.findings, weightsOf(job).exist ? reading.drawnMoments : reading.moments);
  // A chaotic model magnifies rounding errors in any precision, so there the shift is a warning and not an error.
  if (shift && !shift.chaotic) throw checkError(ensemble, { ...shift, path: 0 });
  if (shift)
    warnings.add(
      `The model magnifies small errors: by t = ${shift.time}, ${shift.detail}. Later values are not reliable.`,
    );
  for (const warning of failedPathsWarnings(job, sums)) warnings.add(warning);

  const conclusion = estimator.conclude(ensemble, ledger, estimates);
  const ofStages = reviewByStages(plan, reading, estimates);
  const ofSampling = samplingWarnings(reading, estimates);
  return {
    ...resultHeadOf(ensemble, origin),
    ...statisticFields(ensemble, reading, estimates),
    ...effortOf(ensemble, sums, conclusion.corrections ?? []),
    failed: sums.failed,
    check: checkSummaryOf(sums),
    warnings: [...warnings, ...conclusion.warnings, ...ofStages, ...ofSampling],
    seconds,
  };
}
