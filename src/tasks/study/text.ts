/**
 * Puts the findings of `sdegpu validate` into words: the progress line after each part of the study, and the final
 * tables and conclusion. The terminal prints them, and `page.ts` reuses the tables and the conclusion in the HTML
 * report.
 *
 * Every error in the findings is log10 of a relative error, and every deviation is in standard errors.
 */
import { alignColumns } from '../../report/columns.js';
import { formatDeviation, formatFixed, formatNumber } from '../../report/number-format.js';
import { formatCount } from '../../util/text.js';
import type { EnsembleFinding, NoiseScaling, PathFinding, Study, TimingTable } from './findings.js';

export const verdictWord = (passed: boolean): string => (passed ? 'pass' : 'FAIL');

/** Returns the progress line of an ensemble model, followed by a line for each failed quantity and each warning. */
export function ensembleLine(finding: EnsembleFinding): string {
  const { model, passed, method, seconds, medianError, largestDeviation, quantities, warnings } = finding;
  const summary =
    `${model}: ${verdictWord(passed)}. Method ${method}, ${formatFixed(seconds, 1)} s, ` +
    `median relative error 10^${formatFixed(medianError, 2)}, ` +
    `largest deviation ${formatFixed(largestDeviation, 1)} standard errors`;
  const failures = quantities
    .filter((quantity) => !quantity.passed)
    .map(
      ({ statistic, observable, deviation, time, limit }) =>
        `  the ${statistic} of ${observable} is off by ${formatDeviation(deviation)} standard errors at t = ${time}; ` +
        `the limit is ${formatFixed(limit, 1)}`,
    );
  return [summary, ...failures, ...warnings.map((warning) => `  warning: ${warning}`)].join('\n');
}

/** Returns the progress line of a model whose single paths were compared with the pathwise solution. */
export function pathLine({ model, passed, curves }: PathFinding): string {
  const errors = curves.map(
    ({ method, against, meanError }) => `10^${formatFixed(meanError, 1)} (${method}, ${against})`,
  );
  return `${model}: ${verdictWord(passed)}. Relative error of single paths: ${errors.join(', ')}`;
}

/** Returns the progress line of a model's timings, with each method's time for the largest ensemble. */
export function timingLine({ model, sizes, rows }: TimingTable): string {
  const lastSize = sizes.length - 1;
  const times = rows.map(({ method, seconds, note }) =>
    note ? `${method} did not finish` : `${method} ${formatNumber(seconds[lastSize], 2)} s`,
  );
  return `${model}: time for ${formatCount(sizes[lastSize])} paths: ${times.join(', ')}`;
}

/** Returns the progress line of the timings against the number of Wiener processes. */
export function noiseLine({ rows }: NoiseScaling): string {
  const exponents = rows.map(({ method, exponent }) => `${method} p = ${formatFixed(exponent, 2)}`);
  return `noises: with m Wiener processes, the time of a step grows like m^p: ${exponents.join(', ')}`;
}

/** Returns the table of the ensemble models, with its header as the first row. */
export function ensembleRows({ ensembles }: Study): string[][] {
  const rows = ensembles.map(({ model, method, stepsPerPath, seconds, medianError, largestDeviation, passed }) => [
    model,
    method,
    formatCount(stepsPerPath),
    formatFixed(seconds, 1),
    formatFixed(medianError, 2),
    formatFixed(largestDeviation, 1),
    verdictWord(passed),
  ]);
  return [['Model', 'Method', 'Steps per path', 'Seconds', 'Median error', 'Largest deviation', 'Verdict'], ...rows];
}

/**
 * Returns the table of the single paths, with its header as the first row. Only the test against "own noise", which is
 * the one in Wong and Wilkie's paper, has a verdict.
 */
export function pathRows({ singlePaths }: Study): string[][] {
  const rows = singlePaths.flatMap(({ model, passed, curves }) =>
    curves.map(({ method, against, tol, stepsPerPath, meanError }) => [
      model,
      method,
      against,
      tol.toExponential(),
      formatCount(stepsPerPath),
      formatFixed(meanError, 1),
      against === 'own noise' ? verdictWord(passed) : '',
    ]),
  );
  return [['Model', 'Method', 'Against', 'Tolerance', 'Steps per path', 'Mean error', 'Verdict'], ...rows];
}

/** Returns one sentence that says whether the study passed, and names the models that failed. */
export function conclusion({ ensembles, singlePaths, breakdowns, device }: Study): string {
  const tested = [...ensembles, ...singlePaths];
  const failures = [...tested.filter(({ passed }) => !passed), ...breakdowns];
  const failedModels = [...new Set(failures.map(({ model }) => model))];
  if (failedModels.length) return `The study failed on ${device.name} for these models: ${failedModels.join(', ')}.`;
  if (!tested.length) return 'Only run times were measured, so there is no verdict.';

  const successes: string[] = [];
  const quantityCount = ensembles.flatMap(({ quantities }) => quantities).length;
  if (quantityCount)
    successes.push(`${quantityCount} means and variances agree with their closed forms on ${device.name}`);
  if (singlePaths.length) successes.push('single paths agree with their pathwise solutions on the CPU');
  return `Every verdict passes: ${successes.join(', and ')}.`;
}

/** Returns the text that `sdegpu validate` prints when it has finished. */
export function studyTable(study: Study): string {
  const parts: string[] = [];
  if (study.ensembles.length) {
    const table = alignColumns(ensembleRows(study), (column) => column < 2);
    parts.push(`Ensembles of ${formatCount(study.paths)} paths\n${table}`);
  }
  if (study.singlePaths.length) {
    const table = alignColumns(pathRows(study), (column) => column < 3);
    parts.push(
      `Single paths\n${table}`,
      '"own noise" compares with the exact solution on the noise that the method sampled.\n' +
        '"true path" compares with the exact solution on a much finer sampling of the same Brownian path.',
    );
  }
  parts.push(
    'An error is log10 of the relative error, so -3 means 0.1%. A deviation is in standard errors.',
    conclusion(study),
  );
  return parts.join('\n\n');
}
