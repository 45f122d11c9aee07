/**
 * Builds the HTML report of a run, a sweep or single paths, as one page that needs no script and no network. The page
 * shows the typeset model, a summary and the warnings, then the tables and charts, and finally the command that
 * reproduces the result.
 */
import type { Definition } from '../../model/definition.js';
import { misreadingReason } from '../../model/misreading.js';
import { readDefinition } from '../../model/parse.js';
import { commandLineOf } from '../../run/replay-commands.js';
import type { AnyResult, PathsResult, Result, ResultHeader, SweepResult, Trajectory } from '../../run/result.js';
import { InputError } from '../../util/errors.js';
import { formatCount } from '../../util/text.js';
import { describeErrorTarget, describeImportance } from '../accuracy-summary.js';
import { compareWithClosedForms, type Verdict } from '../closed-form-comparison.js';
import { describeCoverage, describeDensity, hasPaths } from '../joint-density.js';
import { formatBias, formatDeviation, formatFixed, formatNumber, formatWithError } from '../number-format.js';
import { warningsOf } from '../result-warnings.js';
import { describeCarriedOver, describeSweepWork, describeWork, runHeading } from '../run-summary.js';
import { recomputeSamplePaths, type SamplePaths } from '../sample-paths.js';
import {
  describeNames,
  explainMissingValues,
  formatEstimate,
  observableNamed,
  reportedNames,
  seriesLabel,
  seriesOf,
  sweptParameters,
} from '../series.js';
import { stationaryCurves } from '../stationary-curves.js';
import { sweepCommand } from '../sweep-command.js';
import { describeLastOutput, labelColumns, statisticColumns } from '../sweep-statistics.js';
import { densityMap } from './heat-map.js';
import {
  capitalise,
  code,
  grid,
  markup,
  note,
  notice,
  page,
  paragraph,
  section,
  table,
  type Content,
} from './markup.js';
import { modelBlock } from './model-block.js';
import { pathsChart, stepsChart, timeCharts } from './result-charts.js';
import { stationaryCharts, type LabelledRun } from './stationary-charts.js';
import { figure, type Chart } from './svg-chart.js';
import { labelledPoints, planSweepCharts } from './sweep-charts.js';

/** These limits keep the file small. */
const MAX_OBSERVABLES = 24;
const MAX_PATHS = 50;
const MAX_SWEEP_ROWS = 1000;
const MAX_SWEEP_CELLS = 8000;
const MAX_WARNINGS = 20;
const MAX_PARAMETERS = 60;

const SCENARIOS_FILE = 'scenarios.csv';
const ESTIMATE_HEADINGS = ['Observable', 'Statistic', 'Value', 'Standard error', 'Bias'];
const ESTIMATE_NOTE =
  'The standard error comes from sampling. The bias is the estimated error from the time step (computed minus true). ' +
  'A bias such as <0.01 could not be told from zero, and the number is an upper bound on its size.';

/**
 * Returns the value of `action`, or undefined if it throws an `InputError`. A stored result must still get a report if
 * this version of sdegpu cannot read or run its model.
 */
function ignoringInputErrors<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

/** Returns a note that says what was left out, if `count` is over the limit. */
function truncationNote(count: number, limit: number, noun: string): Content {
  return (
    count > limit &&
    note(`These are the first ${formatCount(limit)} of ${formatCount(count)} ${noun}. The JSON output has them all.`)
  );
}

/** Turns the summary lines of the terminal into a paragraph of sentences. */
function asSentences(lines: string): string {
  return lines
    .split('\n')
    .map((line) => `${capitalise(line)}.`)
    .join(' ');
}

/** Returns a section for each of the `names` that has any charts. `noun` says what they are the names of. */
function observableSections(
  document: Document,
  names: readonly string[],
  chartsOf: (name: string) => Chart[],
  noun = 'observables',
): Content {
  const sections = names.slice(0, MAX_OBSERVABLES).map((name) => {
    const figures = chartsOf(name).map((chart) => figure(document, chart));
    return figures.length > 0 && section(name, grid(figures));
  });
  return [sections, truncationNote(names.length, MAX_OBSERVABLES, noun)];
}

/**
 * Returns the sections of the observables and the derived values, and that of the joint density. `chartsOf` gives the
 * charts of the time series. The autocovariances, spectra and densities are those of `runs`.
 */
function statisticSections(
  document: Document,
  runs: readonly LabelledRun[],
  chartsOf: (name: string) => Chart[],
): Content {
  const { observables, derived = {} } = runs[0].run;
  const allChartsOf = (name: string): Chart[] => [...chartsOf(name), ...stationaryCharts(runs, name)];
  const densities = runs.flatMap(({ run, label }) => {
    const { density } = run;
    if (!density) return [];
    const title = capitalise(describeDensity(run, density)) + (label ? `, with ${label}` : '');
    return hasPaths(density)
      ? figure(document, densityMap(title, density))
      : note(`${title}. ${describeCoverage(density)}`);
  });
  return [
    observableSections(document, Object.keys(observables), allChartsOf),
    observableSections(document, Object.keys(derived), chartsOf, 'derived values'),
    densities.length > 0 && section('Joint density', grid(densities)),
  ];
}

/** Returns the notes on the shares, the missing values and the weights in the table of a run or a sweep. */
function statisticNotes(result: Result | SweepResult): Content {
  const explanation = explainMissingValues('sweep' in result ? result.sweep[0] : result).join(' ');
  return [explanation && note(explanation), describeImportance(result).map(asSentences).map(note)];
}

/** Returns a row under `ESTIMATE_HEADINGS` for each statistic at the last output time. */
function finalEstimateRows(result: Result): string[][] {
  const last = result.times.length - 1;
  const rows: string[][] = [];
  for (const name of reportedNames(result)) {
    for (const series of seriesOf(result, name)) {
      const [value, error = '-'] = formatEstimate(series, last);
      rows.push([
        name,
        series.statistic === 'derived' ? 'derived value' : seriesLabel(series),
        value,
        error,
        formatBias(series.bias[last], series.biasError[last], series.error[last]),
      ]);
    }
    // `upper` is an upper bound on the price of an option with early exercise.
    const upper = observableNamed(result, name)?.upper;
    if (upper) rows.push([name, 'upper bound', ...formatWithError(upper.value, upper.error), '-']);
  }
  return rows;
}

function verdictCells(verdict: Verdict | undefined): string[] {
  if (!verdict) return ['-', '-', '-', 'not tested'];
  const { deviation, time, limit, passed } = verdict;
  return [formatDeviation(deviation), formatNumber(time), formatFixed(limit, 1), passed ? 'pass' : 'FAIL'];
}

function closedFormSection(result: Result): Content {
  const rows = compareWithClosedForms(result).map(({ observable, statistic, verdict }) => [
    observable,
    statistic,
    ...verdictCells(verdict),
  ]);
  if (!rows.length) return undefined;
  return section(
    'Comparison with the closed forms',
    paragraph(
      'A deviation is the computed value minus the exact value, in standard errors. A statistic fails if a deviation ' +
        'exceeds the limit, which allows for the number of output times and for heavy tails.',
    ),
    table([['Observable', 'Statistic', 'Largest deviation', 'At t', 'Limit', 'Verdict'], ...rows], 2),
  );
}

/** Returns the chart of the step density, or a note that says why the report has no recomputed paths. */
function stepDensity(document: Document, result: Result, samples: SamplePaths | undefined): Content {
  if (!samples?.paths) {
    const reason = samples
      ? 'no path finished within the work limit for a report'
      : 'this version cannot run the model';
    return note(`There are no sample paths and no chart of the steps, because ${reason}.`);
  }
  const chart = stepsChart(samples);
  return [
    chart && grid(figure(document, chart)),
    note('For the charts that need single paths, the first paths of the run were recomputed on the CPU.'),
    result.importance &&
      note('Those paths follow the model as it is written, without the steering of importance sampling.'),
  ];
}

function stepsSection(document: Document, result: Result, samples: SamplePaths | undefined): Content {
  const levelRows = result.levels?.map(({ step, tol, paths }, level) => [
    String(level),
    formatNumber(step, 4),
    formatNumber(tol, 3),
    formatCount(paths),
  ]);
  return section(
    'Steps',
    // The levels of a multilevel Monte Carlo run get a table here, so the sentences leave them out.
    paragraph(asSentences(describeWork({ ...result, levels: undefined }))),
    levelRows && table([['Level', 'Step', 'Tolerance', 'Paths'], ...levelRows]),
    stepDensity(document, result, samples),
  );
}

function runBody(document: Document, result: Result, definition: Definition | undefined): Content {
  const { times } = result;
  const samples = definition && ignoringInputErrors(() => recomputeSamplePaths(definition, result));
  // The recomputed paths are usable only where they have the same observable and output times as the stored result.
  const samplePathsOf = (name: string): Trajectory[] =>
    (samples?.trajectories ?? []).filter(
      ({ observables }) => Object.hasOwn(observables, name) && observables[name].length === times.length,
    );
  return [
    section(
      `Results at t = ${formatNumber(times[times.length - 1])}`,
      table([ESTIMATE_HEADINGS, ...finalEstimateRows(result)], 2),
      note(ESTIMATE_NOTE),
      statisticNotes(result),
      describeCarriedOver(result).map(note),
    ),
    closedFormSection(result),
    statisticSections(document, [{ run: result }], (name) => timeCharts(result, name, samplePathsOf(name))),
    stepsSection(document, result, samples),
  ];
}

/** Returns the table of a sweep, with a row for each point. The more columns it has, the fewer rows are shown. */
function sweepTable(result: SweepResult): Content {
  const { sweep } = result;
  const labels = labelColumns(result);
  const names = reportedNames(sweep[0]);
  const statistics = statisticColumns(sweep[0], names.slice(0, MAX_OBSERVABLES));
  const rowLimit = Math.min(MAX_SWEEP_ROWS, Math.ceil(MAX_SWEEP_CELLS / (labels.length + statistics.length)));
  const header = [
    ...labels.map(({ heading }) => heading),
    ...statistics.map(({ observable, heading, estimate }) => (estimate ? heading : `${observable}\n${heading}`)),
  ];
  const rows = sweep
    .slice(0, rowLimit)
    .map((point) => [
      ...labels.map(({ cell }) => cell(point)),
      ...statistics.map(({ cell }) => cell(point).join(' ± ')),
    ]);
  return [
    markup`<div class="points">${table([header, ...rows], labels.filter(({ isText }) => isText).length)}</div>`,
    truncationNote(sweep.length, rowLimit, 'points'),
    truncationNote(names.length, MAX_OBSERVABLES, describeNames(sweep[0])),
  ];
}

function sweepBody(document: Document, result: SweepResult): Content {
  const { chartsOf, remarks } = planSweepCharts(result);
  const [first] = result.sweep;
  const hasClosedForm = compareWithClosedForms(first).length > 0;
  const points = labelledPoints(result);
  const hasCurves = Object.values(first.observables).some((observable) => stationaryCurves(observable).length);
  if ((hasCurves || first.density) && points.length < result.sweep.length) {
    const selection = `${points.length} of ${formatCount(result.sweep.length)} points`;
    remarks.push(`Autocovariances, spectra and densities are drawn for ${selection}. The JSON output has them all.`);
  }
  return [
    section(
      describeLastOutput(result, 'Results'),
      sweepTable(result),
      note(`Each statistic is followed by its standard error. ${ESTIMATE_NOTE}`),
      hasClosedForm && note('"off" is the computed value minus the exact value, in standard errors.'),
      statisticNotes(result),
      describeCarriedOver(result).map(note),
    ),
    statisticSections(document, points, chartsOf),
    remarks.map(note),
    section('Steps', paragraph(asSentences([describeSweepWork(result), ...describeErrorTarget(result)].join('\n')))),
  ];
}

function pathsBody(document: Document, { trajectories, times }: PathsResult): Content {
  const drawn = trajectories.slice(0, MAX_PATHS);
  return [
    observableSections(document, Object.keys(drawn[0].observables), (name) => [pathsChart(times, name, drawn)]),
    truncationNote(trajectories.length, MAX_PATHS, 'paths'),
  ];
}

function body(document: Document, result: AnyResult, definition: Definition | undefined): Content {
  if ('sweep' in result) return sweepBody(document, result);
  if ('trajectories' in result) return pathsBody(document, result);
  return runBody(document, result, definition);
}

/** Returns a file name for the model that is safe in a shell command, and cannot be mistaken for a flag. */
function modelFileName({ model }: ResultHeader): string {
  const stem = model.replace(/[^\p{L}\p{N}_]+/gu, '-').replace(/^-/, '');
  return `${stem || 'model'}.yaml`;
}

/** Returns the shell command that reproduces what the page shows, and any file of scenarios that it reads. */
function reproducingCommand(result: AnyResult, modelFile: string): { command: string; scenarios?: string } {
  if ('sweep' in result) return sweepCommand(result, modelFile, SCENARIOS_FILE);
  if ('trajectories' in result) {
    const indices = result.trajectories.slice(0, MAX_PATHS).map(({ index }) => index);
    return { command: `${commandLineOf('paths', modelFile, result)} --index ${indices.join(',')}` };
  }
  return { command: commandLineOf('run', modelFile, result) };
}

function reproductionSection(result: AnyResult, modelFile: string, source: string): Content {
  const { command, scenarios } = reproducingCommand(result, modelFile);
  const file = (name: string, text: string): Content =>
    markup`<details><summary>${name}</summary>${code(text)}</details>\n`;
  const files = scenarios ? 'the model and the scenarios below under the names' : 'the model below under the name';
  return section(
    'How to reproduce this result',
    paragraph(`Save ${files} shown, and then run this command:`),
    code(command),
    file(modelFile, source),
    scenarios && file(SCENARIOS_FILE, scenarios),
  );
}

/** Lists the parameters' values. Non-breaking spaces keep each name on the same line as its value. */
function parameterParagraph(result: AnyResult): Content {
  const runs = 'sweep' in result ? result.sweep : [result];
  const swept = 'sweep' in result ? sweptParameters(result) : [];
  const entries = Object.entries(runs[0].parameters).map(([name, value]) => {
    const varies = runs.some(({ parameters }) => parameters[name] !== value);
    if (!varies) return `${name}\u00a0=\u00a0${formatNumber(value, 10)}`;
    // A parameter that is derived from a swept one varies too.
    return `${name}\u00a0${swept.includes(name) ? 'is swept' : 'varies'}`;
  });
  const ending = entries.length > MAX_PARAMETERS ? ', …' : '.';
  return entries.length > 0 && paragraph(`Parameters: ${entries.slice(0, MAX_PARAMETERS).join(', ')}${ending}`);
}

/** Shows the result's warnings. The first says so if the earlier version that computed the result misread its model. */
function warningNotices(result: AnyResult, version: string, definition: Definition | undefined): Content {
  const misreading = definition && misreadingReason(version, definition);
  const warnings = [...(misreading ? [`This result is wrong: ${misreading}.`] : []), ...warningsOf(result)];
  return [
    warnings.slice(0, MAX_WARNINGS).map((warning) => notice('warning', warning)),
    warnings.length > MAX_WARNINGS &&
      note(`${formatCount(warnings.length - MAX_WARNINGS)} more warnings are not shown.`),
  ];
}

/** Returns the complete HTML page of a run, a sweep or single paths. */
export function resultPage(document: Document, result: AnyResult): string {
  const header = 'sweep' in result ? result.sweep[0] : result;
  const fileName = modelFileName(header);
  const definition = ignoringInputErrors(() => readDefinition(header.source, fileName));
  return page(
    header.model,
    header.version,
    definition?.description && paragraph(definition.description),
    definition && modelBlock(definition),
    parameterParagraph(result),
    note(asSentences(runHeading(result, 'run', formatCount))),
    warningNotices(result, header.version, definition),
    body(document, result, definition),
    reproductionSection(result, fileName, header.source),
  );
}
