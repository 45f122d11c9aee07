/** A run, a sweep or some paths as one page that needs no script and no network. */
import type { Definition } from '../../model/definition.js';
import { misreadingReason } from '../../model/misreading.js';
import { readDefinition } from '../../model/parse.js';
import { commandLineOf } from '../../run/replay-commands.js';
import type { AnyResult, PathsResult, Result, ResultHeader, SweepResult } from '../../run/result.js';
import { InputError } from '../../util/errors.js';
import {
  formatBias,
  formatFixed,
  formatCount,
  formatNumber,
  formatDeviation,
  formatWithError,
} from '../number-format.js';
import { recomputeSamplePaths } from '../sample-paths.js';
import { seriesLabel, seriesOf, sweepLines, sweptParameters } from '../series.js';
import { describeWork, runHeading } from '../terminal-tables.js';
import { compareWithClosedForms } from '../closed-form-comparison.js';
import { warningsOf } from '../result-warnings.js';
import { COLOURS, figure, type Chart } from './svg-chart.js';
import { capitalise, observableCharts, pathsChart, stepsChart, sweepCharts } from './result-charts.js';
import { code, grid, markup, notice, page, paragraph, section, table, type Content } from './markup.js';
import { modelBlock } from './model-block.js';

/** These keep the file small. */
const MOST_OBSERVABLES = 24;
const MOST_PATHS = 50;
const MOST_ROWS = 300;
const MOST_WARNINGS = 20;
const MOST_VALUES = 60;

const BUDGET_HEADS = ['Observable', 'Statistic', 'Value', 'Standard error', 'Bias'];
const BUDGET_NOTE =
  'The standard error is from sampling, and the bias is from the step: computed minus true, where < bounds one too small to resolve.';

/** A stored result is still drawn if this version cannot read or run its model. */
function unlessRefused<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

const note = (text: string): Content => markup`<p class="note">${text}</p>\n`;
const leftOut = (things: readonly unknown[], most: number, what: string): Content =>
  things.length > most &&
  note(`These are the first ${most} of ${formatCount(things.length)} ${what}; JSON output has them all.`);
const sentences = (lines: string): string =>
  lines
    .split('\n')
    .map((line) => `${capitalise(line)}.`)
    .join(' ');

function observableSections(document: Document, observables: object, charts: (name: string) => Chart[]): Content {
  const names = Object.keys(observables);
  return [
    names
      .slice(0, MOST_OBSERVABLES)
      .map((name) => [name, charts(name)] as const)
      .map(([name, own]) => own.length > 0 && section(name, grid(own.map((chart) => figure(document, chart))))),
    leftOut(names, MOST_OBSERVABLES, 'observables'),
  ];
}

function budgetRows(result: Result): string[][] {
  const last = result.times.length - 1;
  return Object.entries(result.observables).flatMap(([name, { upper }]) => [
    ...seriesOf(result, name).map((series) => [
      ...[name, seriesLabel(series), ...formatWithError(series.value[last], series.error[last])],
      formatBias(series.bias[last], series.biasError[last]),
    ]),
    ...(upper ? [[name, 'upper bound', ...formatWithError(upper.value, upper.error), '-']] : []),
  ]);
}

function closedForms(result: Result): Content {
  const rows = compareWithClosedForms(result).map(({ observable, statistic, verdict }) => [
    ...[observable, statistic],
    ...(verdict
      ? [
          formatDeviation(verdict.deviation),
          formatNumber(verdict.time),
          formatFixed(verdict.limit, 1),
          verdict.passed ? 'pass' : 'FAIL',
        ]
      : ['-', '-', '-', 'not judged']),
  ]);
  return (
    rows.length > 0 &&
    section(
      'Against the closed forms',
      paragraph(
        'A deviation is computed minus exact, in standard errors. Its limit allows for the number of outputs and for heavy tails.',
      ),
      table([['Observable', 'Statistic', 'Largest deviation', 'At t', 'Limit', 'Verdict'], ...rows], 2),
    )
  );
}

const fileOf = ({ model }: ResultHeader): string =>
  `${model.replace(/[^\p{L}\p{N}_]+/gu, '-').replace(/^-/, '') || 'model'}.yaml`;

function runBody(document: Document, result: Result, definition?: Definition): Content {
  const { times, levels } = result;
  const again = definition && unlessRefused(() => recomputeSamplePaths(definition, result));
  const samples = (name: string): PathsResult['trajectories'] =>
    (again?.trajectories ?? []).filter(
      ({ observables }) => Object.hasOwn(observables, name) && observables[name].length === times.length,
    );
  const ladder = levels?.map(({ step, tol, paths }, i) => [
    String(i),
    formatNumber(step, 4),
    formatNumber(tol, 3),
    formatCount(paths),
  ]);
  return [
    section(
      `Results at t = ${formatNumber(times[times.length - 1])}`,
      table([BUDGET_HEADS, ...budgetRows(result)], 2),
      note(BUDGET_NOTE),
    ),
    closedForms(result),
    observableSections(document, result.observables, (name) => observableCharts(result, name, samples(name))),
    section(
      'Steps',
      paragraph(sentences(describeWork({ ...result, levels: undefined }))),
      ladder && table([['Level', 'Step', 'Tolerance', 'Paths'], ...ladder]),
      again?.paths
        ? [
            stepsChart(again).map((chart) => grid(figure(document, chart))),
            note('Sample paths and charts of the steps are of the first paths, integrated again on the CPU.'),
          ]
        : note(
            `There are no sample paths and no chart of the steps: ${again ? 'no path ended within the budget of a report' : 'this version cannot run the model'}.`,
          ),
    ),
  ];
}

function sweepBody(document: Document, all: SweepResult): Content {
  const { sweep } = all;
  const swept = sweptParameters(all);
  const { parameter, lines } = sweepLines(all);
  const rows = sweep.flatMap((point) =>
    budgetRows(point).map((row) => [...swept.map((name) => formatNumber(point.parameters[name], 10)), ...row]),
  );
  return [
    section(
      'Results at the last output',
      table([[...swept, ...BUDGET_HEADS], ...rows.slice(0, MOST_ROWS)], swept.length + 2),
      leftOut(rows, MOST_ROWS, 'rows'),
      note(BUDGET_NOTE),
    ),
    leftOut(lines, COLOURS.length, 'curves'),
    observableSections(document, sweep[0].observables, (name) =>
      sweepCharts(parameter, lines.slice(0, COLOURS.length), name),
    ),
  ];
}

function pathsBody(document: Document, { trajectories, times }: PathsResult): Content {
  const shown = trajectories.slice(0, MOST_PATHS);
  return [
    observableSections(document, shown[0].observables, (name) => [pathsChart(times, name, shown)]),
    leftOut(trajectories, MOST_PATHS, 'paths'),
  ];
}

function repeatCommand(result: AnyResult): string {
  if ('trajectories' in result) {
    const shown = result.trajectories.slice(0, MOST_PATHS);
    return `${commandLineOf('paths', fileOf(result), result)} --index ${shown.map(({ index }) => index).join(',')}`;
  }
  if (!('sweep' in result)) return commandLineOf('run', fileOf(result), result);
  const [first] = result.sweep;
  const swept = sweptParameters(result);
  const set = Object.fromEntries(Object.entries(first.options.set ?? {}).filter(([name]) => !swept.includes(name)));
  const axes = swept.map((name) => {
    const values = new Set(result.sweep.map(({ parameters }) => parameters[name]));
    return ` --sweep ${name.replace(/[^\p{L}\p{M}\p{N}_]/gu, '\\$&')}=${[...values].join(',')}`;
  });
  return commandLineOf('run', fileOf(first), { ...first, options: { ...first.options, set } }) + axes.join('');
}

export function resultPage(document: Document, result: AnyResult): string {
  const head = 'sweep' in result ? result.sweep[0] : result;
  const definition = unlessRefused(() => readDefinition(head.source, fileOf(head)));
  const body =
    'sweep' in result
      ? sweepBody(document, result)
      : 'trajectories' in result
        ? pathsBody(document, result)
        : runBody(document, result, definition);
  const swept = 'sweep' in result ? sweptParameters(result) : [];
  // Derived parameters follow the swept ones.
  const varies = (name: string): boolean =>
    'sweep' in result && result.sweep.some(({ parameters }) => parameters[name] !== head.parameters[name]);
  const values = Object.entries(head.parameters).map(([name, value]) =>
    varies(name)
      ? `${name}\u00a0${swept.includes(name) ? 'is swept' : 'varies'}`
      : `${name}\u00a0=\u00a0${formatNumber(value, 10)}`,
  );
  const misread = definition && misreadingReason(head.version, definition);
  const warnings = [...(misread ? [`This result is wrong: ${misread}.`] : []), ...warningsOf(result)];
  return page(
    head.model,
    head.version,
    definition?.description && paragraph(definition.description),
    definition && modelBlock(definition),
    values.length > 0 &&
      paragraph(`With ${values.slice(0, MOST_VALUES).join(', ')}${values.length > MOST_VALUES ? ', …' : '.'}`),
    note(sentences(runHeading(result, 'run', formatCount))),
    warnings.slice(0, MOST_WARNINGS).map((warning) => notice('warning', warning)),
    warnings.length > MOST_WARNINGS &&
      note(`${formatCount(warnings.length - MOST_WARNINGS)} more warnings are left out.`),
    body,
    section(
      'To repeat it',
      paragraph('Save the model under the name below, and run:'),
      code(repeatCommand(result)),
      markup`<details><summary>${fileOf(head)}</summary>${code(head.source)}</details>\n`,
    ),
  );
}
