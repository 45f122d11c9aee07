/** From a ledger to the result. */
import { plannedSteps } from '../compile/job.js';
import type { Estimator } from '../estimators/estimator.js';
import { allSums, type Ledger } from '../estimators/ledger.js';
import type { Ensemble } from '../plan/plan.js';
import type { Differences } from '../statistics/differences.js';
import type { Estimates, EstimationInput } from '../statistics/statistic.js';
import { listingOf } from '../statistics/registry.js';
import { combinedOrigin, pathsIn, type Origin, type Sums } from '../statistics/sums.js';
import { findAbsorbingBounds } from '../system/absorption.js';
import { total } from '../util/numbers.js';
import { VERSION } from '../util/version.js';
import { exactCurves } from '../verify/closed-forms.js';
import { readSums } from '../verify/read-sums.js';
import { findRoundingShift } from '../verify/rounding-shift.js';
import { samplingWarnings } from '../verify/warnings.js';
import type { RecordedOptions } from './options.js';
import { checkError, describeFailure, pathError } from './replay-commands.js';
import { MOMENT_FIELD_SUFFIXES, type Result, type ResultHeader } from './result.js';

export function resultHeadOf(
  { job: { instance, spec, system }, plan }: Ensemble,
  { backend, device }: Origin,
): ResultHeader {
  const { definition, values, times } = instance;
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
    ...(plan.strategy && { strategy: plan.strategy }),
    ...(absorbed.length > 0 && { absorbed }),
    times: [...times],
  };
}

/** Estimates with a key go into their statistic's field, and the others stand flat, as `mean` and `meanError`. */
function observablesOf(
  { job, plan, statistics }: Ensemble,
  reading: EstimationInput,
  estimates: Estimates,
): Result['observables'] {
  const { observables } = job.instance.definition;
  const all = new Map(observables.map(({ name }): [string, Record<string, unknown>] => [name, {}]));
  for (const [{ statistic, listings: places, parentField: beside }, estimate] of estimates) {
    const field = listingOf(statistic)?.field;
    for (const { observable, of = '' } of places) {
      const own = all.get(observable) ?? {};
      const holder = beside ? (own[beside] as Record<string, typeof own>)[of] : own;
      if (field) own[field] = { ...(own[field] as object), [of]: structuredClone(estimate) };
      else for (const [part, suffix] of MOMENT_FIELD_SUFFIXES) holder[statistic + suffix] = estimate[part];
    }
  }
  for (const { observable, ...upper } of plan.upper ?? []) Object.assign(all.get(observable) ?? {}, { upper });
  const further = (i: number): (object | undefined)[] =>
    statistics.all.map(({ extraFields: fields }) => fields?.(reading, i));
  return Object.fromEntries(
    observables.map(({ name }, i) => [
      name,
      Object.assign({}, all.get(name), exactCurves(job.instance, name), ...further(i)),
    ]),
  );
}

/** The paths and steps of the ensemble and of the corrections to it. */
function effortOf(
  { job }: Ensemble,
  sums: Sums,
  corrections: readonly Differences[],
): Pick<Result, 'paths' | 'step' | 'tol' | 'levels' | 'steps'> {
  const all = [{ jobs: [job], sums }, ...corrections];
  const levels = all.map((level, i) => ({
    step: job.spec.step / 2 ** i,
    tol: job.spec.tol / 2 ** i,
    paths: pathsIn(level.sums),
  }));
  const halvings = total(all.map((level) => level.sums.halvings));
  const skipped = total(all.map((level) => level.sums.skipped ?? 0));
  return {
    ...levels[corrections.length],
    paths: total(levels.map(({ paths }) => paths)),
    ...(corrections.length > 0 && { levels }),
    steps: {
      accepted: total(all.map((level) => level.sums.paths * total(level.jobs.map(plannedSteps)))) + halvings - skipped,
      rejected: job.program.repeatSlot === undefined ? halvings : 0,
      fewest: plannedSteps(job) + sums.fewestHalvings,
      most: Math.max(
        plannedSteps(job) + sums.mostHalvings,
        corrections.length && plannedSteps(job) * 2 ** corrections.length,
      ),
    },
  };
}

/** A check that fails gives no result, so `passed` is never false; programs rely on that, also on the CPU. */
export function checkSummaryOf(sums: Sums): Result['check'] {
  const { paths, worst } = sums.findings;
  const why = combinedOrigin(sums).precision === 'f64' ? 'the run itself was in f64' : 'no lane was picked';
  return { ...(!paths && { skipped: why }), paths, worst, passed: true };
}

export function summarise(ensemble: Ensemble, estimator: Estimator, ledger: Ledger, seconds: number): Result {
  const { job, plan } = ensemble;
  const sums = allSums(ledger);
  const { paths, failed, failure, findings } = sums;
  const origin = combinedOrigin(sums);
  if (failure && !paths) throw pathError(ensemble, origin, failure);
  const warnings = new Set([...origin.warnings, ...plan.warnings]);
  const { reading, estimates } = readSums(ensemble, sums, ledger.bias, (text) => warnings.add(text));
  const shift = findRoundingShift(job, findings, reading.moments);
  if (shift && !shift.chaotic) throw checkError(ensemble, { ...shift, path: 0 });
  if (shift)
    warnings.add(
      `The model magnifies small errors: by t = ${shift.time}, ${shift.detail}. Later values are not reliable.`,
    );
  if (failure) {
    const share = ((100 * failed) / (failed + paths)).toPrecision(2);
    warnings.add(
      `${failed} paths (${share}%) failed and are left out, which biases the result. ${describeFailure(failure)}`,
    );
  }
  const conclusion = estimator.conclude(ensemble, ledger, estimates);
  return {
    ...resultHeadOf(ensemble, origin),
    observables: observablesOf(ensemble, reading, estimates),
    ...effortOf(ensemble, sums, conclusion.corrections ?? []),
    failed,
    check: checkSummaryOf(sums),
    warnings: [...warnings, ...conclusion.warnings, ...samplingWarnings(job, estimates, paths)],
    seconds,
  };
}
