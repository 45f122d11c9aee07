/**
 * Presents the findings of `sdegpu validate` as `report.html`, which has a section for each part of the study, and as
 * `figure.svg`, which shows the error of every ensemble model in one image.
 *
 * The study repeats the tests in a paper by Wong and Wilkie, which `studyPage` cites. Every error in the findings is
 * already a base-10 logarithm of a relative error, so it is plotted on a linear axis.
 */
import { FALSE_ALARM_PROBABILITY } from '../../report/closed-form-comparison.js';
import { code, grid, markup, notice, page, paragraph, section, table, type Content } from '../../report/html/markup.js';
import { FONT } from '../../report/html/style.js';
import {
  BLUE,
  CHART_SIZE,
  COLOURS,
  drawChart,
  figure,
  GREEN,
  INK,
  legendSwatch,
  RED,
  type Axis,
  type Chart,
  type Layer,
} from '../../report/html/svg-chart.js';
import { formatDeviation, formatFixed, formatNumber } from '../../report/number-format.js';
import { describeDevice } from '../../report/run-summary.js';
import { largest, smallest, upTo } from '../../util/numbers.js';
import { formatCount } from '../../util/text.js';
import type { EnsembleFinding, NoiseScaling, PathFinding, QuantityFinding, Study, TimingTable } from './findings.js';
import { conclusion, ensembleRows, pathRows, verdictWord } from './text.js';

const ERROR_AXIS = { label: 'log₁₀ relative error' };
/** The colours of the three ensemble sizes, starting with the smallest. */
const SIZE_COLOURS = [RED, GREEN, BLUE];

/** The grid of panels in `figure.svg`. Lengths are in pixels, and a panel has room for a title above its chart. */
const PANELS = { columns: 3, width: CHART_SIZE.width + 8, height: CHART_SIZE.height + 30, margin: 8, top: 28 };

/**
 * Returns a time axis that covers the whole run. The curves are averaged over equal windows of time that start at 0, so
 * the first and the last of `windowMiddles` add up to about the end time.
 */
function timeAxis(windowMiddles: readonly number[]): Axis {
  const endTime = windowMiddles[0] + windowMiddles[windowMiddles.length - 1];
  return { label: 'time t', includes: [0, endTime] };
}

/**
 * Plots a quantity's error against time for each ensemble size, with a dashed line for the error expected from
 * sampling.
 */
function errorChart({ times }: EnsembleFinding, { statistic, observable, curves }: QuantityFinding): Chart {
  const dashed = { dash: '4,3', width: 1.1 };
  const errorLines = curves.map(({ paths, error }, i): Layer => ({
    label: `${formatCount(paths)} paths`,
    colour: SIZE_COLOURS[i],
    x: times,
    y: error,
    width: 1.4,
  }));
  const noiseLines = curves.map(({ noise }, i): Layer => ({ ...dashed, x: times, y: noise, colour: SIZE_COLOURS[i] }));
  // This empty layer gives all the dashed lines one entry in the legend.
  const noiseLegend: Layer = { ...dashed, x: [], y: [], colour: INK, label: 'sampling noise: one standard error' };
  return {
    title: `${statistic} of ${observable}`,
    x: timeAxis(times),
    y: ERROR_AXIS,
    layers: [...errorLines, ...noiseLines, noiseLegend],
  };
}

/** Returns one model's warnings, its table of verdicts and its charts. */
function ensembleDetails(document: Document, finding: EnsembleFinding): Content {
  const rows = finding.quantities.map(({ statistic, observable, curves, deviation, time, limit, passed }) => [
    `${statistic} of ${observable}`,
    formatFixed(curves[curves.length - 1].medianError, 2),
    formatDeviation(deviation),
    formatNumber(time),
    formatFixed(limit, 1),
    verdictWord(passed),
  ]);
  return [
    markup`<h3>${finding.model}</h3>`,
    finding.warnings.map((warning) => notice('warning', warning)),
    table([['Quantity', 'Median error', 'Largest deviation', 'At t', 'Limit', 'Verdict'], ...rows]),
    grid(finding.quantities.map((quantity) => figure(document, errorChart(finding, quantity)))),
  ];
}

function ensembleSection(document: Document, study: Study): Content {
  return section(
    `Ensembles of ${formatCount(study.paths)} paths`,
    paragraph(
      'Errors are measured as in the paper, by log₁₀(|exact − computed| / max(|exact|, |computed|)), so −3 means a ' +
        'relative error of 0.1%. A deviation is the computed value minus the exact value, in standard errors. A ' +
        'quantity fails if a deviation exceeds the limit, which allows for the number of output times and for heavy ' +
        `tails. A correct result fails by chance about once in ${formatCount(1 / FALSE_ALARM_PROBABILITY)} times.`,
    ),
    table(ensembleRows(study), 2),
    paragraph(
      'Each solid curve below is the root mean square of the error over short windows of time. The dashed curve of the ' +
        'same colour is the error expected from sampling alone. If the solver has no bias, the solid curve stays near ' +
        'or below the dashed one. Both peak where the exact value passes through zero.',
    ),
    study.ensembles.map((finding) => ensembleDetails(document, finding)),
  );
}

function singlePathChart({ model, paths, times, curves }: PathFinding): Chart {
  return {
    title: `${model}: mean over ${paths} paths`,
    x: timeAxis(times),
    y: { ...ERROR_AXIS, includes: [0] },
    layers: curves.map(({ method, against, error }, i) => ({
      label: `${method}, ${against}`,
      colour: COLOURS[i],
      x: times,
      y: error,
    })),
  };
}

function singlePathSection(document: Document, study: Study): Content {
  const referenceSizes = study.singlePaths.map(
    ({ model, referenceSteps }) => `${formatCount(referenceSteps)} steps for ${model}`,
  );
  return section(
    'Single paths',
    paragraph(
      'Single paths run on the CPU in double precision, and are compared with the exact pathwise solution in two ways. ' +
        'With “own noise”, as in the paper, the exact solution is driven by straight lines between the points of the ' +
        'Brownian path that the method sampled. That only shows that the method is self-consistent. With “true path”, ' +
        'it is driven by a much finer sampling of the same Brownian path, which gives the true strong error. That ' +
        `sampling has ${referenceSizes.join(' and ')}.`,
    ),
    table(pathRows(study), 3),
    grid(study.singlePaths.map((finding) => figure(document, singlePathChart(finding)))),
  );
}

/**
 * Returns a logarithmic axis from the tick below the values to the tick above them. Its ticks are at 1, 2 and 5 times
 * the powers of ten, or only at the powers if the values span more than two decades.
 */
function logAxis(label: string, values: readonly number[]): Axis {
  const low = smallest(values);
  const high = largest(values);
  const leadingDigits = high / low > 100 ? [1] : [1, 2, 5];
  // The candidates cover the decades from 1e-9 to 1e10.
  const candidates = upTo(20).flatMap((i) => leadingDigits.map((digit) => Number(`${digit}e${i - 9}`)));
  const ticks = candidates.filter((_, i) => (candidates[i + 1] ?? Infinity) > low && (candidates[i - 1] ?? 0) < high);
  return { label, log: true, ticks, includes: ticks };
}

/**
 * Plots each method's times against `x` on logarithmic axes. `unit` names both the vertical axis and the rows' field.
 */
function timingChart<Unit extends string>(
  title: string,
  xLabel: string,
  x: number[],
  unit: Unit,
  rows: readonly ({ method: string } & Record<Unit, number[]>)[],
): Chart {
  const layers = rows.map((row, i) => ({ label: row.method, colour: COLOURS[i], x, y: row[unit], dots: true }));
  const allTimes = layers.flatMap(({ y }) => y);
  return { title, x: { label: xLabel, log: true, ticks: x }, y: logAxis(unit, allTimes), layers };
}

/** Returns a table row for each method that was timed on one model. Only the first row names the model. */
function timingRows({ model, sizes, rows }: TimingTable): string[][] {
  const lastSize = sizes.length - 1;
  const [defaultRow] = rows;
  const formatOptionalCount = (count: number | undefined): string => (count === undefined ? '-' : formatCount(count));
  return rows.map((row, i) => [
    i === 0 ? model : '',
    row.isDefault ? `${row.method} (default)` : row.method,
    ...sizes.map((_, size) => formatFixed(row.seconds[size], 3)),
    formatFixed(row.seconds[lastSize] / defaultRow.seconds[lastSize], 2),
    formatOptionalCount(row.stepsPerPath),
    formatOptionalCount(row.mostSteps),
    formatOptionalCount(row.failed),
    formatFixed(row.medianError, 2),
    formatFixed(row.largestDeviation, 1),
  ]);
}

function timingSection(document: Document, { timings }: Study): Content {
  // Every model is timed at the same sizes and tolerance.
  const [{ sizes, tol }] = timings;
  const header = [
    'Model',
    'Method',
    ...sizes.map((size) => `Seconds for ${formatCount(size)} paths`),
    'Time relative to default',
    'Steps per path',
    'Most steps',
    'Failed paths',
    'Median error',
    'Largest deviation',
  ];
  const unfinished = timings.flatMap(({ model, rows }) =>
    rows.map(({ method, note }) => note && notice('warning', `${method} on ${model}: ${note}`)),
  );
  const charts = timings.map(({ model, rows }) => timingChart(model, 'paths', sizes, 'seconds', rows));
  return section(
    'Run time against the number of paths',
    paragraph(
      'The paper compares sde9 with ANISE, an unpublished solver, so sdegpu’s default method takes the place of ANISE. ' +
        `Every method uses the paper’s step and a tolerance of ${tol}. The times exclude compilation. The steps and ` +
        'errors are those of the largest run. They get no verdict, because these settings were not chosen for accuracy.',
    ),
    table([header, ...timings.flatMap(timingRows)], 2),
    unfinished,
    grid(charts.map((chart) => figure(document, chart))),
  );
}

function noiseScalingSection(document: Document, { noises, rows, paths }: NoiseScaling): Content {
  const header = ['Method', ...noises.map((m) => `m = ${m}`), 'Exponent'];
  const body = rows.map(({ method, nanoseconds, exponent }) => [
    method,
    ...nanoseconds.map((time) => formatFixed(time, 1)),
    formatFixed(exponent, 2),
  ]);
  return section(
    'Run time against the number of Wiener processes',
    paragraph(
      `The table shows the nanoseconds for one step of one path, measured over ${formatCount(paths)} paths of a model ` +
        'with two states and m Wiener processes. The time grows like m to the power of the exponent, so an exponent of ' +
        '1 means that the cost is linear in m.',
    ),
    table([header, ...body]),
    grid(figure(document, timingChart('Cost of a step', 'Wiener processes m', noises, 'nanoseconds', rows))),
  );
}

/** Returns the text of `report.html`. A part of the study that has not been run has no section. */
export function studyPage(document: Document, study: Study): string {
  return page(
    'The study of Wong and Wilkie, repeated',
    study.version,
    paragraph(
      'This report checks sdegpu against exact solutions. It repeats the tests in Y. M. Wong and J. Wilkie, “Comparison ' +
        'Tests of Variable-Stepsize Algorithms for Stochastic Ordinary Differential Equations of Finance”. ' +
        `The tests ran on ${describeDevice(study)} in ${formatCount(study.seconds)} s.`,
    ),
    notice(study.passed ? 'pass' : 'fail', conclusion(study)),
    study.breakdowns.map(({ model, reason }) => notice('fail', `${model}: ${reason}`)),
    study.ensembles.length > 0 && ensembleSection(document, study),
    study.singlePaths.length > 0 && singlePathSection(document, study),
    study.timings.length > 0 && timingSection(document, study),
    study.noiseScaling && noiseScalingSection(document, study.noiseScaling),
    section('How to reproduce this report', code(study.command)),
  );
}

/** Moves SVG content to a position in the grid of panels, counting row by row. */
function placeInPanel(position: number, content: Content): Content {
  const x = PANELS.margin + (position % PANELS.columns) * PANELS.width;
  const y = PANELS.top + Math.floor(position / PANELS.columns) * PANELS.height;
  return markup`<g transform="translate(${x},${y})">${content}</g>\n`;
}

function svgLegend(layers: readonly Layer[]): Content {
  return layers
    .filter(({ label }) => label)
    .map(
      (layer, i) =>
        markup`<g transform="translate(56,${70 + 24 * i})">${legendSwatch(layer)}<text x="30" y="10">${layer.label}</text></g>`,
    );
}

/**
 * Returns the text of `figure.svg`. It has a panel for each ensemble model, which shows the error in that model's last
 * quantity, the variance of a volatility. A final panel holds the legend that they share.
 */
export function studyFigure(document: Document, { ensembles }: Study): string {
  const charts = ensembles.map((finding) => errorChart(finding, finding.quantities[finding.quantities.length - 1]));
  const panels: Content[] = charts.map((chart, i) => [
    markup`<text font-weight="600">${ensembles[i].model}: ${chart.title}</text>`,
    drawChart(document, chart),
  ]);
  panels.push(svgLegend(charts[0]?.layers ?? []));
  const width = PANELS.margin + PANELS.columns * PANELS.width;
  const height = PANELS.margin + Math.ceil(panels.length / PANELS.columns) * PANELS.height;
  return markup`<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="${FONT}" font-size="14" color="${INK}">
<rect width="100%" height="100%" fill="#fff"/>
${panels.map((content, i) => placeInPanel(i, content))}</svg>
`.text;
}
