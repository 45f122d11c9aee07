/** Finds the parameters that make a model's statistics match data: few paths far from the optimum, and more near it. */
import type { Platform } from '../../backends/platform.js';
import type { Definition } from '../../model/definition.js';
import { parameterValues } from '../../model/instance.js';
import type { FitResult } from '../../run/fit-result.js';
import { instanceOf } from '../../run/simulate.js';
import { GROUP } from '../../statistics/sums.js';
import { stopwatch } from '../../util/clock.js';
import { InputError } from '../../util/errors.js';
import { norm } from './linearisation.js';
import { quote } from '../../util/text.js';
import { readRows } from './data.js';
import { FitEnsembles } from './ensembles.js';
import { assessFit, residualStandardError } from './assessment.js';
import { readFreeParameters } from './free-parameters.js';
import { fitSettings, type FitOptions } from './options.js';
import { pointOf, rootMeanSquare, LevenbergSearch } from './search.js';

/** The paths grow by this factor between stages, from one group's to the most, unless `paths` says how many. */
const GROWTH = 8;
const MOST_PATHS = 2 ** 18;
/** Sampling errors of this share of the data's scatter add 3% to a parameter's error, so more paths would be wasted. */
const ENOUGH = 1 / 4;

/** `file` names the data in messages. */
export async function runFit(
  platform: Platform,
  definition: Definition,
  options: FitOptions,
  file = 'data',
): Promise<FitResult> {
  const seconds = stopwatch();
  const settings = fitSettings(options);
  const model = instanceOf(definition, settings);
  const free = readFreeParameters(model, options.free, (text) => settings.onNotice?.(text));
  const rows = readRows(model, options.data, file);
  const fixed = free.find(({ name }) => rows.some(({ set }) => Object.hasOwn(set, name)));
  if (fixed) throw new InputError(`${quote(fixed.name)} is both free and given by the data. Leave out one of the two.`);

  const starts = free.map(({ start }) => start);
  const ensembles = new FitEnsembles(platform, model, rows, settings, pointOf(free, starts));
  const search = new LevenbergSearch(ensembles, rows, free, options.onProgress);
  const most = options.paths ? settings.paths : MOST_PATHS;
  let paths = Math.min(GROUP, most);
  let found = await search.minimise(starts, paths);
  // There is always a second stage, whose method, step and rule of exercise are chosen near the optimum.
  for (let isEnough = false; !isEnough;) {
    const isExact = !options.paths && !norm(found.evaluation.errors);
    paths = isExact ? paths : 2 * GROWTH * paths > most ? most : GROWTH * paths;
    found = await search.minimise(found.values, paths);
    const noise = rootMeanSquare(search.weighted(found.evaluation.errors));
    isEnough =
      paths === most ||
      isExact ||
      (!options.paths && noise <= ENOUGH * residualStandardError(rows, found.residuals, free.length));
  }

  const evaluation = { ...(await found.evaluation.withBiasEstimate()), values: found.evaluation.values };
  const { parameters, warnings } = await assessFit({ ensembles, search, rows, free, paths }, { ...found, evaluation });
  const [{ format, version, source, seed, backend, device }] = evaluation.results;
  const values = parameterValues(model.definition, { ...settings.set, ...found.point });
  return {
    ...{ format, version, model: definition.name, source },
    parameters: Object.fromEntries(model.definition.parameters.map(({ name }, i) => [name, values[i]])),
    ...{ paths, seed, backend, device },
    fit: {
      parameters,
      rows: rows.map((row, i) => ({
        ...{ ...row, fitted: evaluation.values[i], fittedError: evaluation.errors[i] },
        ...{ fittedBias: evaluation.biases[i], residual: evaluation.values[i] - row.value },
      })),
      ...{ converged: found.converged, misfit: rootMeanSquare(found.residuals) },
      ...{ iterations: search.iterations, runs: ensembles.runs },
    },
    warnings: [...new Set([...warnings, ...evaluation.results.flatMap((result) => result.warnings)])],
    seconds: seconds(),
  };
}
