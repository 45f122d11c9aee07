/** The study's findings in words and rows, for the terminal and the page alike. */
import { alignColumns } from '../../report/columns.js';
import { formatFixed, formatCount, formatNumber, formatDeviation } from '../../report/number-format.js';
import type { EnsembleFinding, NoiseScaling, PathFinding, Study, TimingTable } from './findings.js';

export const verdictWord = (passed: boolean): string => (passed ? 'pass' : 'FAIL');

export function ensembleLine(finding: EnsembleFinding): string {
  const { model, passed, method, seconds, medianError, largestDeviation, quantities, warnings } = finding;
  return [
    `${model}: ${verdictWord(passed)}. ${method}, ${formatFixed(seconds, 1)} s, median error 10^${formatFixed(medianError, 2)}, ` +
      `largest deviation ${formatFixed(largestDeviation, 1)} standard errors`,
    ...quantities
      .filter((quantity) => !quantity.passed)
      .map(
        ({ statistic, observable, deviation, time, limit }) =>
          `  the ${statistic} of ${observable} is off by ${formatDeviation(deviation)} at t = ${time}; the limit is ${formatFixed(limit, 1)}`,
      ),
    ...warnings.map((warning) => `  warning: ${warning}`),
  ].join('\n');
}

export function pathLine({ model, passed, curves }: PathFinding): string {
  const errors = curves.map(
    ({ method, against, meanError }) => `${method} on ${against} 10^${formatFixed(meanError, 1)}`,
  );
  return `${model}: ${verdictWord(passed)}. ${errors.join(', ')}`;
}

export function timingLine({ model, sizes, rows }: TimingTable): string {
  const times = rows.map(
    ({ method, seconds, note }) =>
      `${method} ${note ? 'unfinished' : `${formatNumber(seconds[sizes.length - 1], 2)} s`}`,
  );
  return `${model}: ${formatCount(sizes[sizes.length - 1])} paths timed. ${times.join(', ')}`;
}

export function noiseLine({ rows }: NoiseScaling): string {
  return `noises: time grows like their number to the power p. ${rows.map(({ method, exponent }) => `${method} p = ${formatFixed(exponent, 2)}`).join(', ')}`;
}

export function ensembleRows({ ensembles }: Study): string[][] {
  return [
    ['Model', 'Method', 'Steps a path', 'Seconds', 'Median error', 'Largest deviation', 'Verdict'],
    ...ensembles.map((own) => [
      ...[own.model, own.method, formatCount(own.stepsPerPath), formatFixed(own.seconds, 1)],
      ...[formatFixed(own.medianError, 2), formatFixed(own.largestDeviation, 1), verdictWord(own.passed)],
    ]),
  ];
}

export function pathRows({ singlePaths }: Study): string[][] {
  return [
    ['Model', 'Method', 'Against', 'Tolerance', 'Steps a path', 'Mean error', 'Verdict'],
    ...singlePaths.flatMap(({ model, passed, curves }) =>
      curves.map(({ method, against, tol, stepsPerPath, meanError }) => [
        ...[model, method, against, tol.toExponential(), formatCount(stepsPerPath), formatFixed(meanError, 1)],
        against === 'own noise' ? verdictWord(passed) : '',
      ]),
    ),
  ];
}

export function conclusion({ ensembles, singlePaths, breakdowns, device }: Study): string {
  const judged = [...ensembles, ...singlePaths];
  const failed = new Set([...judged.filter(({ passed }) => !passed), ...breakdowns].map(({ model }) => model));
  if (failed.size) return `The study failed on ${device.name}: ${[...failed].join(', ')}.`;
  const quantities = ensembles.flatMap((own) => own.quantities).length;
  const parts = [
    quantities && `${quantities} means and variances agree with their closed forms on ${device.name}`,
    singlePaths.length && 'single paths agree with their pathwise solutions on the CPU',
  ];
  return judged.length ? `Every verdict passes: ${parts.filter(Boolean).join(', and ')}.` : 'Only times were measured.';
}

export function studyTable(study: Study): string {
  return [
    ...(study.ensembles.length
      ? [`Ensembles of ${formatCount(study.paths)} paths\n${alignColumns(ensembleRows(study), (i) => i < 2)}`]
      : []),
    ...(study.singlePaths.length ? [`Single paths\n${alignColumns(pathRows(study), (i) => i < 3)}`] : []),
    'An error is log10 of the relative error, and a deviation is in standard errors.',
    conclusion(study),
  ].join('\n\n');
}
