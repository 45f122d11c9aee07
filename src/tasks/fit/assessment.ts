/**
 * Assesses a finished fit. It gives each fitted parameter a standard error, which combines the scatter of the data with
 * the Monte Carlo sampling error, and warns about anything that makes the fitted values unreliable.
 *
 * A row is one data point. Its weighted residual is the model's value minus the data, divided by the row's stated error
 * if it has one.
 */
import type { FittedParameter } from '../../run/fit-result.js';
import { GROUP } from '../../statistics/sums.js';
import { average, standardDeviation, upTo } from '../../util/numbers.js';
import { formatNames } from '../../util/text.js';
import type { CheckedRow } from './data.js';
import type { FitEnsembles } from './ensembles.js';
import type { FreeParameter } from './free-parameters.js';
import { norm, type Linearisation } from './linearisation.js';
import { rootMeanSquare, type Iterate, type LevenbergSearch, type SearchOutcome } from './search.js';
import { serialCorrelation } from './serial-correlation.js';

/**
 * The number of small, independent evaluations whose spread measures the sampling error. A standard deviation from n
 * values has a relative error of about 1 / sqrt(2(n − 1)), which is a fifth here.
 */
const REPLICATES = 12;
/** The model is said not to fit if chi-square is more than this many of its standard deviations above its mean. */
const CHI_SQUARE_DEVIATIONS = 4;
/**
 * The discretisation bias gets a warning if it moves a parameter by more than both this many standard errors and this
 * fraction of its value. Both are heuristics. The second avoids warnings where the standard error is almost zero.
 */
const BIAS_WARNING = { standardErrors: 3, fractionOfValue: 1e-4 };
/**
 * Residuals are tested for correlation only if they come from the data. They must exceed these multiples of the model's
 * own errors (sampling and bias), of the data's stated errors, and of the spread of the data, which stands for the
 * precision of the search. Smaller residuals are smooth even in a perfect fit. All three are heuristics.
 */
const TESTED_RESIDUALS = { modelErrors: 3, statedErrors: 1 / 4, dataSpread: 1e-4 };
/**
 * Correlated residuals get a warning if independent ones would look as correlated with less than this probability, and
 * if the standard errors are too small by more than this factor.
 */
const CORRELATION_WARNING = { probability: 1e-3, errorFactor: 1.25 };

/** The parts of a fit that the assessment needs. */
interface FitContext {
  readonly ensembles: FitEnsembles;
  readonly search: LevenbergSearch;
  readonly rows: readonly CheckedRow[];
  readonly free: readonly FreeParameter[];
  /** The number of paths in the last stage of the search. */
  readonly paths: number;
}

/** A free parameter at the end of the search. */
interface ParameterEstimate extends FreeParameter {
  readonly value: number;
  /** The standard error, or null if the data do not determine the parameter. */
  readonly error: number | null;
  /** The change in the value that would cancel the discretisation bias of the fitted rows. */
  readonly biasShift: number;
  /** Whether any row's value depends on the parameter. */
  readonly hasEffect: boolean;
  /** The magnitude of the value, or that of the starting value if it is larger. See `LevenbergSearch.stepScale`. */
  readonly scale: number;
}

const roundForMessage = (value: number): number => Number(value.toPrecision(3));

/**
 * Estimates the standard deviation of one weighted residual as sqrt(sum of squares / (rows − parameters)). If the data
 * state their errors, the residuals are in units of those errors, and the estimate is never below 1.
 */
export function residualStandardError(
  rows: readonly CheckedRow[],
  residuals: readonly number[],
  parameterCount: number,
): number {
  const observed = rows.length > parameterCount ? norm(residuals) / Math.sqrt(rows.length - parameterCount) : 0;
  return Math.max(observed, rows[0].error ? 1 : 0);
}

/** Returns a seed for each replicate. They differ from each other and from the fit's own, and are never negative. */
export function replicateSeeds(fitSeed: number): number[] {
  const seeds = upTo(REPLICATES + 1).map((i) => Math.abs(fitSeed - REPLICATES) + i);
  return seeds.filter((seed) => seed !== fitSeed).slice(0, REPLICATES);
}

/**
 * Returns the standard error of each parameter that is due to Monte Carlo sampling.
 *
 * Rows share their paths, so their sampling errors are correlated, and can move a parameter far more or far less than
 * independent errors would. This function therefore evaluates small ensembles with other seeds, and takes the spread of
 * the parameter changes that they imply. It scales that spread to the full ensemble by the ratio of the rows' standard
 * errors.
 */
async function samplingErrors(context: FitContext, optimum: Iterate, linearisation: Linearisation): Promise<number[]> {
  const { ensembles, search, free } = context;
  const fullNoise = norm(search.weighted(optimum.evaluation.errors));
  if (!fullNoise) return free.map(() => 0);
  const [{ seed }] = optimum.evaluation.results;
  const parameterShifts: number[][] = [];
  const replicateNoises: number[] = [];
  for (const replicateSeed of replicateSeeds(seed)) {
    const subsample = { plan: 'rough', paths: Math.min(GROUP, context.paths), seed: replicateSeed } as const;
    const { values, errors } = await ensembles.evaluate(optimum.point, subsample);
    const differences = values.map((value, row) => value - optimum.evaluation.values[row]);
    parameterShifts.push(linearisation.solve(search.weighted(differences), upTo(free.length)));
    replicateNoises.push(norm(search.weighted(errors)));
  }
  // The square root is Bessel's correction, because `standardDeviation` divides by n.
  const scale = (fullNoise / (average(replicateNoises) || fullNoise)) * Math.sqrt(REPLICATES / (REPLICATES - 1));
  return free.map((_, p) => scale * standardDeviation(parameterShifts.map((shifts) => shifts[p])));
}

/** `lastFailure` is the error of the last step that the search tried, if the model could not be run there. */
function nonConvergenceWarning(lastFailure: string | undefined): string {
  const advice = lastFailure
    ? `The search reached values at which the model cannot run, so give the parameters ranges in --free. The error there was: ${lastFailure}`
    : 'Try other starting values.';
  return `The fit did not converge, so these are only the best values that it found. ${advice}`;
}

/** Warns about parameters that each affect the rows, but whose effects cannot be told apart. */
function confoundingWarnings(estimates: readonly ParameterEstimate[]): string[] {
  const names = estimates.filter(({ error, hasEffect }) => error === null && hasEffect).map(({ name }) => name);
  if (!names.length) return [];
  return [
    `${formatNames(names)} are not determined, because a change in one can be cancelled by a change in another. ` +
      'Remove one of them from --free, or add data.',
  ];
}

function parameterWarnings({
  name,
  low,
  high,
  value,
  error,
  biasShift,
  hasEffect,
  scale,
}: ParameterEstimate): string[] {
  const warnings: string[] = [];
  if (!hasEffect) {
    warnings.push(`${name} is not determined, because no data row depends on it. Remove it from --free.`);
  } else if (value === low || value === high) {
    const end = value === low ? 'lower' : 'upper';
    warnings.push(`${name} is at the ${end} end of its range, ${value}. A wider range may give a better fit.`);
  } else if (error !== null && error > scale) {
    warnings.push(
      `${name} is not determined well: its standard error, ${roundForMessage(error)}, exceeds its value. ` +
        'Add data, or remove it from --free.',
    );
  }
  if (error) {
    const toleratedShift = Math.max(
      BIAS_WARNING.standardErrors * error,
      BIAS_WARNING.fractionOfValue * Math.abs(value),
    );
    if (Math.abs(biasShift) > toleratedShift) {
      warnings.push(
        `The bias from the time step moves ${name} by about ${roundForMessage(biasShift)}, ` +
          'which is more than its standard error. Use a smaller --step.',
      );
    }
  }
  return warnings;
}

/**
 * Applies a chi-square test, if the data state their errors. `scatter` is the result of `residualStandardError`. Where
 * it exceeds 1, its square is the reduced chi-square, whose relative standard deviation is sqrt(2 / degrees of
 * freedom).
 */
function goodnessOfFitWarnings({ search, rows, free }: FitContext, optimum: Iterate, scatter: number): string[] {
  const degreesOfFreedom = rows.length - free.length;
  if (!rows[0].error || degreesOfFreedom <= 0) return [];
  // Each weighted residual has the variance 1 from the data, plus the variance from sampling.
  const expectedVariance =
    norm([...rows.map(() => 1), ...search.weighted(optimum.evaluation.errors)]) ** 2 / rows.length;
  const isPoorFit = scatter ** 2 > expectedVariance * (1 + CHI_SQUARE_DEVIATIONS * Math.sqrt(2 / degreesOfFreedom));
  if (!isPoorFit) return [];
  return [
    `The residuals are ${roundForMessage(scatter)} times the data's errors, so the model does not fit the data. ` +
      "The parameters' errors have been multiplied by the same factor. Check the model and the data's errors.",
  ];
}

/**
 * Warns if the residuals are correlated in time, as those of one observed path are. The standard errors assume that
 * they are independent. With a correlation of r^k between rows that are k apart, the variance of a mean of many rows is
 * (1 + r) / (1 − r) times that of independent ones.
 */
function correlationWarnings({ search, rows }: FitContext, optimum: Iterate, linearisation: Linearisation): string[] {
  const { errors, biases } = optimum.evaluation;
  const modelErrors = search.weighted(errors.map((error, row) => Math.hypot(error, biases[row] ?? 0)));
  const dataSpread = standardDeviation(search.weighted(rows.map(({ value }) => value)));
  const smallestTested = Math.max(
    TESTED_RESIDUALS.modelErrors * rootMeanSquare(modelErrors),
    rows[0].error ? TESTED_RESIDUALS.statedErrors : 0,
    TESTED_RESIDUALS.dataSpread * dataSpread,
  );
  if (rootMeanSquare(optimum.residuals) <= smallestTested) return [];

  const test = serialCorrelation(rows, optimum.residuals, linearisation.responses());
  if (!test) return [];
  const { statistic, expected, probability, correlation } = test;
  const errorFactor = Math.sqrt((1 + correlation) / (1 - correlation));
  if (!(probability < CORRELATION_WARNING.probability && errorFactor > CORRELATION_WARNING.errorFactor)) return [];
  return [
    `The residuals at neighbouring times are correlated: their Durbin-Watson statistic is ${statistic.toPrecision(2)}, ` +
      `and independent ones would give about ${expected.toPrecision(2)}. The parameters' errors assume independent ` +
      `rows, so they may be too small by a factor of ${Number(errorFactor.toPrecision(2))} or more. ` +
      'If the data follow one path, fit several independent paths separately, and take the error from the scatter of ' +
      'those fits. Otherwise the model may not describe the data.',
  ];
}

/** Returns the entry of the fit's result for one parameter. An unlimited end of its range is left out. */
function toFittedParameter({ value, error, start, low, high }: ParameterEstimate): FittedParameter {
  return { value, error, start, ...(low > -Infinity && { low }), ...(high < Infinity && { high }) };
}

/** Returns the fitted parameters with their standard errors, and the warnings about the fit. */
export async function assessFit(
  context: FitContext,
  optimum: SearchOutcome,
): Promise<{ parameters: Record<string, FittedParameter>; warnings: string[] }> {
  const { search, rows, free } = context;
  // This is read first, because computing the derivatives may overwrite it.
  const { lastFailure } = search;
  const linearisation = await search.linearise(optimum);
  const scatter = residualStandardError(rows, optimum.residuals, free.length);
  const sampling = await samplingErrors(context, optimum, linearisation);
  const unitErrors = linearisation.unitStandardErrors();
  const weightedBiases = search.weighted(optimum.evaluation.biases.map((bias) => bias ?? 0));
  const biasShifts = linearisation.solve(weightedBiases, upTo(free.length));
  const estimates = free.map((parameter, p): ParameterEstimate => ({
    ...parameter,
    value: optimum.values[p],
    error: unitErrors[p] < Infinity ? Math.hypot(scatter * unitErrors[p], sampling[p]) : null,
    biasShift: biasShifts[p],
    hasEffect: linearisation.dependsOn(p),
    scale: search.stepScale(p, optimum.values[p]),
  }));
  return {
    parameters: Object.fromEntries(estimates.map((estimate) => [estimate.name, toFittedParameter(estimate)])),
    warnings: [
      ...(optimum.converged ? [] : [nonConvergenceWarning(lastFailure)]),
      ...confoundingWarnings(estimates),
      ...estimates.flatMap(parameterWarnings),
      ...goodnessOfFitWarnings(context, optimum, scatter),
      ...(optimum.converged ? correlationWarnings(context, optimum, linearisation) : []),
    ],
  };
}
