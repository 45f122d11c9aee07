/** The study as a page, and as one figure. */
import { formatFixed, formatCount, formatNumber, formatDeviation } from '../../report/number-format.js';
import * as plot from '../../report/html/svg-chart.js';
import { code, grid, markup, notice, page, paragraph, section, table, type Content } from '../../report/html/markup.js';
import { FONT } from '../../report/html/style.js';
import { describeDevice } from '../../report/terminal-tables.js';
import { FALSE_ALARM_PROBABILITY } from '../../report/closed-form-comparison.js';
import { largest, smallest } from '../../util/numbers.js';
import type { EnsembleFinding, NoiseScaling, QuantityFinding, Study } from './findings.js';
import { conclusion, ensembleRows, pathRows, verdictWord } from './text.js';

const MEASURE = { label: 'log₁₀ relative error' };

/** `times` are the middles of equal windows from 0. */
const timeAxis = (times: readonly number[]): plot.Axis => ({
  label: 'time t',
  includes: [0, times[0] + times[times.length - 1]],
});

function errorChart({ times }: EnsembleFinding, { statistic, observable, curves }: QuantityFinding): plot.Chart {
  const colours = [plot.RED, plot.GREEN, plot.BLUE];
  const noise = { x: times, dash: '4,3', width: 1.1 };
  const layers = [
    ...curves.map(({ paths, error }, i) => ({
      label: `${formatCount(paths)} paths`,
      colour: colours[i],
      x: times,
      y: error,
      width: 1.4,
    })),
    ...curves.map((curve, i) => ({ ...noise, y: curve.noise, colour: colours[i] })),
    { ...noise, x: [], y: [], colour: plot.INK, label: 'sampling noise: one standard error' },
  ];
  return { title: `${statistic} of ${observable}`, x: timeAxis(times), y: MEASURE, layers };
}

function ensembles(document: Document, study: Study): Content {
  const models = study.ensembles.map((finding) => [
    markup`<h3>${finding.model}</h3>`,
    finding.warnings.map((warning) => notice('warning', warning)),
    table([
      ['Quantity', 'Median error', 'Largest deviation', 'At t', 'Limit', 'Verdict'],
      ...finding.quantities.map(({ statistic, observable, curves, deviation, time, limit, passed }) => [
        ...[
          `${statistic} of ${observable}`,
          formatFixed(curves[curves.length - 1].medianError, 2),
          formatDeviation(deviation),
        ],
        ...[formatNumber(time), formatFixed(limit, 1), verdictWord(passed)],
      ]),
    ]),
    grid(finding.quantities.map((quantity) => plot.figure(document, errorChart(finding, quantity)))),
  ]);
  return section(
    `Ensembles of ${formatCount(study.paths)} paths`,
    paragraph(
      'An error is the paper’s measure, log₁₀(|exact − computed| / max(|exact|, |computed|)). A deviation is ' +
        'computed minus exact, in standard errors. Its limit allows for the number of outputs and for heavy tails, ' +
        `and is set for a right curve to fail once in ${formatCount(1 / FALSE_ALARM_PROBABILITY)} times.`,
    ),
    table(ensembleRows(study), 2),
    paragraph(
      'Each curve below is the root mean square over short windows of time. A solver without bias wanders about and ' +
        'below its dashed line, the level of sampling noise. Both peak where the exact value passes through zero.',
    ),
    models,
  );
}

function singlePaths(document: Document, study: Study): Content {
  const figures = study.singlePaths.map(({ model, paths, times, curves }) =>
    plot.figure(document, {
      title: `${model}: mean over ${paths} paths`,
      x: timeAxis(times),
      y: { ...MEASURE, includes: [0] },
      layers: curves.map(({ method, against, error }, i) => ({
        label: `${method}, ${against}`,
        colour: plot.COLOURS[i],
        x: times,
        y: error,
      })),
    }),
  );
  const references = study.singlePaths.map(
    ({ model, referenceSteps }) => `${formatCount(referenceSteps)} steps for ${model}`,
  );
  return section(
    'Single paths',
    paragraph(
      'These run on the CPU in f64. As in the paper, sde9 is first compared with the pathwise solution on its own ' +
        'noise, drawn straight between the points that it sampled. That shows self-consistency. The true strong error ' +
        `is against the solution on a much finer sampling of the same Brownian path: ${references.join(' and ')}.`,
    ),
    table(pathRows(study), 3),
    grid(figures),
  );
}

/** Ticks at 1, 2 and 5 times powers of ten, or at the powers alone over a wide range. */
function logAxis(label: string, values: readonly number[]): plot.Axis {
  const [low, high] = [smallest(values), largest(values)];
  const digits = high / low > 100 ? [1] : [1, 2, 5];
  const all = Array.from({ length: 20 }, (_, i) => digits.map((digit) => Number(`${digit}e${i - 9}`))).flat();
  const ticks = all.filter((_, i) => (all[i + 1] ?? Infinity) > low && (all[i - 1] ?? 0) < high);
  return { label, log: true, ticks, includes: ticks };
}

/** Each method's times, in `unit`, against `x`, on logarithmic axes. */
function timeChart<Unit extends string>(
  title: string,
  [label, x]: [string, number[]],
  unit: Unit,
  rows: readonly ({ method: string } & Record<Unit, number[]>)[],
): plot.Chart {
  const layers = rows.map((row, i) => ({ label: row.method, colour: plot.COLOURS[i], x, y: row[unit], dots: true }));
  const times = layers.flatMap(({ y }) => y);
  return { title, x: { label, log: true, ticks: x }, y: logAxis(unit, times), layers };
}

function timings(document: Document, { timings: tables }: Study): Content {
  const [{ sizes, tol }] = tables;
  const rows = tables.flatMap(({ model, rows: own }) =>
    own.map((row, i) => [
      ...[i ? '' : model, row.method + (row.isDefault ? ' (default)' : '')],
      ...sizes.map((_, s) => formatFixed(row.seconds[s], 3)),
      formatFixed(row.seconds[sizes.length - 1] / own[0].seconds[sizes.length - 1], 2),
      ...[row.stepsPerPath, row.mostSteps, row.failed].map((steps) => (steps === undefined ? '-' : formatCount(steps))),
      ...[formatFixed(row.medianError, 2), formatFixed(row.largestDeviation, 1)],
    ]),
  );
  const heads = ['Model', 'Method', ...sizes.map((size) => `${formatCount(size)} paths, s`), 'Time over default'];
  const figures = tables.map((own) =>
    plot.figure(document, timeChart(own.model, ['paths', sizes], 'seconds', own.rows)),
  );
  return section(
    'Time against paths',
    paragraph(
      `The default method stands in ANISE’s place. Every method has the paper’s step and a tolerance of ${tol}. Times ` +
        'leave out compilation. Steps and errors are of the largest run; they get no verdict, as nothing here is tuned to be accurate.',
    ),
    table([[...heads, 'Steps a path', 'Most steps', 'Failed paths', 'Median error', 'Largest deviation'], ...rows], 2),
    tables.flatMap(({ model, rows: own }) =>
      own.map(({ method, note }) => note && notice('warning', `${method} on ${model}: ${note}`)),
    ),
    grid(figures),
  );
}

function noiseScaling(document: Document, { noises, rows, paths }: NoiseScaling): Content {
  return section(
    'Time against Wiener processes',
    paragraph(
      `Nanoseconds for one step of one path, over ${formatCount(paths)} paths of two states driven by m Wiener processes. ` +
        'A cost that is linear in m has the exponent 1.',
    ),
    table([
      ['Method', ...noises.map((m) => `m = ${m}`), 'Exponent'],
      ...rows.map(({ method, nanoseconds, exponent }) => [
        method,
        ...nanoseconds.map((time) => formatFixed(time, 1)),
        formatFixed(exponent, 2),
      ]),
    ]),
    grid(plot.figure(document, timeChart('Cost of a step', ['Wiener processes m', noises], 'nanoseconds', rows))),
  );
}

export function studyPage(document: Document, study: Study): string {
  return page(
    'The study of Wong and Wilkie, repeated',
    study.version,
    paragraph(
      'After Y. M. Wong and J. Wilkie, “Comparison Tests of Variable-Stepsize Algorithms for Stochastic Ordinary ' +
        `Differential Equations of Finance”. Run on ${describeDevice(study)} in ${formatCount(study.seconds)} s.`,
    ),
    notice(study.passed ? 'pass' : 'fail', conclusion(study)),
    study.breakdowns.map(({ model, reason }) => notice('fail', `${model}: ${reason}`)),
    study.ensembles.length > 0 && ensembles(document, study),
    study.singlePaths.length > 0 && singlePaths(document, study),
    study.timings.length > 0 && timings(document, study),
    study.noiseScaling && noiseScaling(document, study.noiseScaling),
    section('To repeat it', code(study.command)),
  );
}

/** For each model the error in its last quantity, the variance of a volatility, as one SVG file. */
export function studyFigure(document: Document, { ensembles: findings }: Study): string {
  const [across, width, height] = [3, plot.CHART_SIZE.width + 8, plot.CHART_SIZE.height + 30];
  const cell = (i: number, content: Content): Content =>
    markup`<g transform="translate(${8 + (i % across) * width},${28 + Math.floor(i / across) * height})">${content}</g>\n`;
  const charts = findings.map((finding) => errorChart(finding, finding.quantities[finding.quantities.length - 1]));
  const panels = charts.map((chart, i) =>
    cell(i, [
      markup`<text font-weight="600">${findings[i].model}: ${chart.title}</text>`,
      plot.drawChart(document, chart),
    ]),
  );
  const legend = (charts[0]?.layers ?? [])
    .filter(({ label }) => label)
    .map(
      (layer, i) =>
        markup`<g transform="translate(56,${70 + 24 * i})">${plot.legendSwatch(layer)}<text x="30" y="10">${layer.label}</text></g>`,
    );
  const size = [8 + across * width, 8 + Math.ceil((charts.length + 1) / across) * height];
  return markup`<svg xmlns="http://www.w3.org/2000/svg" width="${size[0]}" height="${size[1]}" font-family="${FONT}" font-size="14" color="${plot.INK}">
<rect width="100%" height="100%" fill="#fff"/>
${panels}${cell(charts.length, legend)}</svg>
`.text;
}
