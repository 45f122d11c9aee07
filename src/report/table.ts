/** Results for the terminal: a dozen rows, with digits to suit the errors. */
import { count } from '../ensemble/numbers.js';
import type { PathsResult, Result, ResultHead, SweepResult } from '../ensemble/result.js';
import { METHODS } from '../methods/methods.js';
import { harmless } from '../model/diagnostic.js';
import { columns } from './columns.js';
import { biasText, grouped, plain, withError } from './digits.js';
import { labelOf, seriesOf, sweptParameters, type Series } from './series.js';

const MOST_ROWS = 13;

/** Outputs at a round stride, always with the first and the last. */
function shownOutputs(outputs: number): number[] {
  const strides = count(7).flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
  const stride = strides.find((each) => (outputs - 1) / each <= MOST_ROWS - 1) ?? outputs;
  return count(outputs).filter((i) => i % stride === 0 || i === outputs - 1);
}

/** A row of a table: its leading cells, and where each of its statistics is found. */
interface Row {
  readonly lead: readonly string[];
  readonly series: readonly Series[];
  readonly output: number;
}

function statisticColumns(rows: readonly Row[], index: number): string[][] {
  const first = rows[0].series[index];
  const pairs = rows.map(({ series, output }) => withError(series[index].value[output], series[index].error[output]));
  const width = pairs.reduce((widest, [, error]) => Math.max(widest, error.length), 0);
  const column = (head: string, cell: (own: Series, output: number) => string): string[] => [
    head,
    ...rows.map(({ series, output }) => cell(series[index], output)),
  ];
  return [
    [`${labelOf(first)}   ${''.padEnd(width)}`, ...pairs.map(([value, error]) => `${value} ± ${error.padEnd(width)}`)],
    ...(first.statistic === 'shortfall'
      ? []
      : [column('bias', (own, at) => biasText(own.bias[at], own.biasError[at]))]),
    ...(first.exact ? [column('exact', (own, at) => plain(own.exact?.[at] ?? NaN, 5))] : []),
  ];
}

/** Statistics come two to a block: mean and variance, two sensitivities, or a quantile and its shortfall. */
function blocks(title: string, heads: readonly string[], rows: readonly Row[]): string {
  const groups: number[][] = [];
  rows[0].series.forEach(({ statistic }, i) => {
    if (statistic === 'quantile' || groups[groups.length - 1]?.length !== 1) groups.push([i]);
    else groups[groups.length - 1].push(i);
  });
  const tables = groups.map((group) => {
    const cells = group.flatMap((index) => statisticColumns(rows, index));
    return columns(
      [heads, ...rows.map(({ lead }) => lead)].map((lead, r) => [...lead, ...cells.map((column) => column[r])]),
    );
  });
  return `${harmless(title)}\n${tables.join('\n\n')}`;
}

function heading(head: ResultHead, size: string, seconds: number): string {
  const { model, noises, seed, backend, device, method, methodReason, step, tol } = head;
  const place =
    backend === 'gpu'
      ? `${device.name} (WebGPU, ${device.software ? 'software' : 'hardware'})`
      : `${device.name} (f64)`;
  const adapts = METHODS.find(({ name }) => name === method)?.adaptive;
  return [
    `${model}: ${size} on ${place} in ${plain(seconds, 3)} s; seed ${seed}; ${noises.length ? `noises ${noises.join(', ')}` : 'no Wiener noise'}`,
    `method ${method}${methodReason ? `, since ${methodReason}` : ''}; step ${plain(step, 4)}${adapts ? `, tol ${plain(tol, 3)}` : ''}`,
  ]
    .map(harmless)
    .join('\n');
}

function effort({ steps, check, backend, levels }: Result): string {
  const range =
    steps.fewest === steps.most ? grouped(steps.most) : `${grouped(steps.fewest)} to ${grouped(steps.most)}`;
  const checked = check.paths
    ? `CPU check passed on ${check.paths} paths, worst gap ${plain(check.worst, 1)}`
    : 'no CPU check';
  const ladder = levels
    ? `\nlevels: ${levels.map(({ paths, step }) => `${grouped(paths)} at step ${plain(step, 3)}`).join('; ')}`
    : '';
  return `${range} steps a path, ${grouped(steps.rejected)} rejected in all${backend === 'gpu' ? `; ${checked}` : ''}${ladder}`;
}

const LEGEND = '± is the standard error. The bias is computed minus true, and < bounds one too small to resolve.';

export function resultTable(result: Result): string {
  const outputs = shownOutputs(result.times.length);
  const tables = Object.entries(result.observables).map(([name, own]) => {
    const series = seriesOf(own);
    return blocks(
      name,
      ['t'],
      outputs.map((output) => ({ lead: [plain(result.times[output], 10)], series, output })),
    );
  });
  const thinned =
    outputs.length < result.times.length
      ? `\nThese are ${outputs.length} of ${grouped(result.times.length)} outputs; --format csv or json has them all.`
      : '';
  return [
    `${heading(result, `${grouped(result.paths)} paths`, result.seconds)}\n${effort(result)}`,
    ...tables,
    LEGEND + thinned,
  ].join('\n\n');
}

export function sweepTable(all: SweepResult): string {
  const { sweep } = all;
  const swept = sweptParameters(all);
  const tables = Object.keys(sweep[0].observables).map((name) => {
    const rows = sweep.map(({ parameters, observables, times }) => ({
      lead: [...swept.map((parameter) => plain(parameters[parameter], 10)), plain(times[times.length - 1], 10)],
      series: seriesOf(observables[name]),
      output: times.length - 1,
    }));
    return blocks(name, [...swept, 't'], rows);
  });
  const seconds = sweep.reduce((sum, point) => sum + point.seconds, 0);
  return [
    heading(sweep[0], `${sweep.length} runs of ${grouped(sweep[0].paths)} paths`, seconds),
    ...tables,
    LEGEND,
  ].join('\n\n');
}

export function pathsTable(result: PathsResult): string {
  const outputs = shownOutputs(result.times.length);
  const tables = result.trajectories.map(({ index, observables }) => {
    const rows = outputs.map((output) => [
      plain(result.times[output], 10),
      ...Object.values(observables).map((values) => plain(values[output])),
    ]);
    return `path ${index}\n${columns([['t', ...Object.keys(observables)], ...rows])}`;
  });
  return [
    heading(result, `${result.trajectories.length} of ${grouped(result.paths)} paths`, result.seconds),
    ...tables,
  ].join('\n\n');
}
