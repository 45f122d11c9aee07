/** How well the data determine each fitted parameter, and what there is to warn of. */
import type { FittedParameter } from '../../run/fit-result.js';
import { GROUP } from '../../statistics/sums.js';
import { average, standardDeviation, upTo } from '../../util/numbers.js';
import { formatNames } from '../../util/text.js';
import type { CheckedRow } from './data.js';
import type { FitEnsembles } from './ensembles.js';
import type { FreeParameter } from './free-parameters.js';
import { norm, type Linearisation } from './linearisation.js';
import type { Iterate, LevenbergSearch } from './search.js';

/** Ensembles on other noise, whose spread gives a sampling error to about a fifth. */
const REPLICATES = 12;
/** Of a chi-square, in its standard deviations. */
const UNLIKELY = 4;

interface Fitting {
  readonly ensembles: FitEnsembles;
  readonly search: LevenbergSearch;
  readonly rows: readonly CheckedRow[];
  readonly free: readonly FreeParameter[];
  readonly paths: number;
}

const shown = (value: number): number => Number(value.toPrecision(3));

/** The standard error of a weighted residual: what the residuals show, and no less than what the data state. */
export function residualStandardError(
  rows: readonly CheckedRow[],
  residuals: readonly number[],
  parameters: number,
): number {
  const seen = rows.length > parameters ? norm(residuals) / Math.sqrt(rows.length - parameters) : 0;
  return Math.max(seen, rows[0].error ? 1 : 0);
}

/**
 * Rows share their paths, so their sampling errors go together, and move a parameter far more or far less than
 * independent ones would. Small ensembles on other noise show how, and the rows' own errors scale that to the large one.
 */
async function samplingErrors(fitting: Fitting, position: Iterate, linear: Linearisation): Promise<number[]> {
  const { ensembles, search, free } = fitting;
  const noise = norm(search.weighted(position.evaluation.errors));
  if (!noise) return free.map(() => 0);
  const [{ seed }] = position.evaluation.results;
  const [shifts, noises]: [number[][], number[]] = [[], []];
  for (const i of upTo(REPLICATES)) {
    const other = { paths: Math.min(GROUP, fitting.paths), seed: Math.abs(seed - REPLICATES) + i };
    const { values, errors } = await ensembles.evaluate(position.point, other);
    const gaps = values.map((value, row) => value - position.evaluation.values[row]);
    shifts.push(linear.solve(search.weighted(gaps), upTo(free.length)));
    noises.push(norm(search.weighted(errors)));
  }
  const scale = (noise / (average(noises) || noise)) * Math.sqrt(REPLICATES / (REPLICATES - 1));
  return free.map((_, p) => scale * standardDeviation(shifts.map((own) => own[p])));
}

export async function assessFit(
  fitting: Fitting,
  position: Iterate & { converged: boolean },
): Promise<{ parameters: Record<string, FittedParameter>; warnings: string[] }> {
  const { search, rows, free } = fitting;
  const { values, residuals, evaluation, converged } = position;
  const { lastFailure: obstacle } = search;
  const linear = await search.linearise(position);
  const scatter = residualStandardError(rows, residuals, free.length);
  const sampling = await samplingErrors(fitting, position, linear);
  const errors = linear
    .unitStandardErrors()
    .map((own, p) => (own < Infinity ? Math.hypot(scatter * own, sampling[p]) : null));
  const biases = linear.solve(search.weighted(evaluation.biases.map((bias) => bias ?? 0)), upTo(free.length));

  const warnings: string[] = [];
  if (!converged) {
    const why = obstacle
      ? `Its steps lead to where the model does not run, so give ranges: ${obstacle}`
      : 'Try another starting point.';
    warnings.push(`The fit did not converge, and these are only the best values that it found. ${why}`);
  }
  const tangled = free.filter((_, p) => errors[p] === null && linear.dependsOn(p)).map(({ name }) => name);
  if (tangled.length)
    warnings.push(
      `${formatNames(tangled)} are not determined: a change in one makes up for one in another. Fix one of them, or add data.`,
    );
  free.forEach(({ name, low, high }, p) => {
    const [value, error] = [values[p], errors[p]];
    if (!linear.dependsOn(p)) warnings.push(`${name} is not determined: no row changes with it.`);
    else if (value === low || value === high) {
      const end = value === low ? 'lower' : 'upper';
      warnings.push(`${name} sits on the ${end} end of its range, ${value}. The data may want it beyond.`);
    } else if (error !== null && error > search.stepScale(p, value))
      warnings.push(`${name} is not determined well: its error, ${shown(error)}, exceeds its value.`);
    if (error && Math.abs(biases[p]) > Math.max(3 * error, 1e-4 * Math.abs(value)))
      warnings.push(
        `The bias of the step moves ${name} by about ${shown(biases[p])}, beyond its error. Give a smaller --step.`,
      );
  });
  const spare = rows.length - free.length;
  const allowed = norm([...residuals.map(() => 1), ...search.weighted(evaluation.errors)]) ** 2 / rows.length;
  if (rows[0].error && spare > 0 && scatter ** 2 > allowed * (1 + UNLIKELY * Math.sqrt(2 / spare))) {
    warnings.push(
      `The residuals are ${shown(scatter)} times the data's errors, so the model does not fit them. The parameters' errors are widened by as much.`,
    );
  }
  const entries = free.map(({ name, start, low, high }, p) => [
    name,
    { value: values[p], error: errors[p], start, ...(low > -Infinity && { low }), ...(high < Infinity && { high }) },
  ]);
  return { parameters: Object.fromEntries(entries), warnings };
}
