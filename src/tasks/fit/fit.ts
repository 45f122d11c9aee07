/**
 * The entry point of `sdegpu fit`, which finds the parameters that make a model's means and variances match data in the
 * least-squares sense. The search runs in stages: it starts with few paths, which are enough far from the optimum, and
 * repeats from its last result with more.
 */
import type { Platform } from '../../backends/platform.js';
import type { Definition } from '../../model/definition.js';
import { parameterValues } from '../../model/instance.js';
import type { FitResult } from '../../run/fit-result.js';
import { instanceOf } from '../../run/simulate.js';
import { GROUP } from '../../statistics/sums.js';
import { stopwatch } from '../../util/clock.js';
import { InputError } from '../../util/errors.js';
import { quote } from '../../util/text.js';
import { assessFit, residualStandardError } from './assessment.js';
import { readRows, type CheckedRow } from './data.js';
import { FitEnsembles } from './ensembles.js';
import { readFreeParameters, type FreeParameter } from './free-parameters.js';
import { norm } from './linearisation.js';
import { fitSettings, type FitOptions } from './options.js';
import { LevenbergSearch, pointOf, rootMeanSquare, type SearchOutcome } from './search.js';

/**
 * Each stage has this many times the paths of the one before. It is a heuristic, which balances stages against paths.
 */
const PATH_GROWTH = 8;
/** The last stage has at most this many paths, unless the `paths` option gives their number. */
const DEFAULT_MAX_PATHS = 2 ** 18;
/**
 * No more paths are added once the sampling error is below this fraction of the data's scatter. It then adds only 3% to
 * a parameter's standard error, since sqrt(1 + 1/16) = 1.03.
 */
const SUFFICIENT_NOISE_FRACTION = 1 / 4;

type Assessment = Awaited<ReturnType<typeof assessFit>>;

function assertNotSetByData(free: readonly FreeParameter[], rows: readonly CheckedRow[]): void {
  const conflict = free.find(({ name }) => rows.some(({ set }) => Object.hasOwn(set, name)));
  if (conflict)
    throw new InputError(
      `${quote(conflict.name)} is both free and given by the data. Remove it from --free or from the data.`,
    );
}

/** Returns the paths of the next stage. If that would be over half of `maxPaths`, it goes straight to `maxPaths`. */
function nextPathCount(paths: number, maxPaths: number): number {
  return 2 * PATH_GROWTH * paths > maxPaths ? maxPaths : PATH_GROWTH * paths;
}

/**
 * Runs the search with growing numbers of paths, and returns its last outcome. It ends at `requestedPaths` if that is
 * given, and otherwise as soon as the sampling error is small enough. Only a stage that may be the last gets a plan of
 * its own, so the final method, step and exercise rule are chosen near the optimum, and usually once.
 */
async function searchInStages(
  search: LevenbergSearch,
  rows: readonly CheckedRow[],
  startValues: readonly number[],
  requestedPaths: number | undefined,
): Promise<{ outcome: SearchOutcome; paths: number }> {
  const maxPaths = requestedPaths ?? DEFAULT_MAX_PATHS;
  const mayStopEarly = requestedPaths === undefined;
  let paths = Math.min(GROUP, maxPaths);
  let outcome = await search.minimise(startValues, paths, 'rough');
  const hasEnoughPaths = (): boolean => {
    const noise = rootMeanSquare(search.weighted(outcome.evaluation.errors));
    const scatter = residualStandardError(rows, outcome.residuals, startValues.length);
    return mayStopEarly && noise <= SUFFICIENT_NOISE_FRACTION * scatter;
  };
  for (;;) {
    // If the rows have no sampling error, more paths would not change them.
    const isDeterministic = mayStopEarly && !norm(outcome.evaluation.errors);
    if (!isDeterministic) paths = nextPathCount(paths, maxPaths);
    const isLast = paths === maxPaths || isDeterministic;
    if (!isLast && !hasEnoughPaths()) {
      outcome = await search.minimise(outcome.values, paths, 'rough');
      if (!hasEnoughPaths()) continue;
    }
    outcome = await search.minimise(outcome.values, paths, 'final');
    if (isLast || hasEnoughPaths()) return { outcome, paths };
  }
}

/** Fits the free parameters of a model to data. `file` is the name by which messages refer to the data. */
export async function runFit(
  platform: Platform,
  definition: Definition,
  options: FitOptions,
  file = 'data',
): Promise<FitResult> {
  const elapsedSeconds = stopwatch();
  const settings = fitSettings(options);
  const model = instanceOf(definition, settings);
  const free = readFreeParameters(model, options.free, (text) => settings.onNotice?.(text));
  const rows = readRows(model, options.data, file);
  assertNotSetByData(free, rows);

  const startValues = free.map(({ start }) => start);
  const ensembles = new FitEnsembles(platform, model, rows, settings, pointOf(free, startValues));
  const search = new LevenbergSearch(ensembles, rows, free, options.onProgress);
  const findOptimum = async (): Promise<Assessment & { outcome: SearchOutcome; paths: number }> => {
    const { outcome, paths } = await searchInStages(
      search,
      rows,
      startValues,
      options.paths ? settings.paths : undefined,
    );
    // The bias estimate continues the last run of all the paths, which may have been at a nearby point. The search has
    // corrected that run's values to the optimum (see `LevenbergSearch.evaluate`), so the corrected values are kept.
    const evaluation = { ...(await outcome.evaluation.withBiasEstimate()), values: outcome.evaluation.values };
    const optimum = { ...outcome, evaluation };
    return { ...(await assessFit({ ensembles, search, rows, free, paths }, optimum)), outcome: optimum, paths };
  };
  const { outcome, paths, parameters, warnings } = await findOptimum().finally(() => ensembles.release());
  const { evaluation } = outcome;
  const [{ format, version, source, seed, backend, device }] = evaluation.results;
  const allValues = parameterValues(model.definition, { ...settings.set, ...outcome.point });
  return {
    format,
    version,
    model: definition.name,
    source,
    parameters: Object.fromEntries(model.definition.parameters.map(({ name }, i) => [name, allValues[i]])),
    paths,
    seed,
    backend,
    device,
    fit: {
      parameters,
      rows: rows.map((row, i) => ({
        ...row,
        fitted: evaluation.values[i],
        fittedError: evaluation.errors[i],
        fittedBias: evaluation.biases[i],
        residual: evaluation.values[i] - row.value,
      })),
      converged: outcome.converged,
      misfit: rootMeanSquare(outcome.residuals),
      iterations: search.iterations,
      runs: ensembles.runs,
    },
    warnings: [...new Set([...warnings, ...evaluation.results.flatMap((result) => result.warnings)])],
    seconds: elapsedSeconds(),
  };
}
