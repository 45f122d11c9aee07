/** Results for the terminal: a dozen rows, with digits to suit the errors. */
import { formatErrorTarget, rootMeanSquareError } from '../estimators/error-target.js';
import { METHODS } from '../methods/methods.js';
import { familyOf, MAX_LISTED_ELEMENTS, formatNameList } from '../model/indexed/elements.js';
import type { AnyResult, PathsResult, Result, ResultHeader, SweepResult } from '../run/result.js';
import { type Timings, PHASES } from '../util/phase-timer.js';
import { largest, total, upTo } from '../util/numbers.js';
import { sanitiseText, formatNames } from '../util/text.js';
import { alignColumns } from './columns.js';
import { formatBias, formatCount, formatNumber, formatDeviation, formatWithError } from './number-format.js';
import { seriesLabel, seriesOf, addScaled, sweepLines, sweptParameters, type Series } from './series.js';
import { terminalPlot } from './terminal-plot.js';

const MOST_ROWS = 13;
const MOST_STROKES = 8;

/** Outputs at a round stride, always with the first and the last. */
function shownOutputs(outputs: number): number[] {
  const strides = upTo(7).flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
  const stride = strides.find((each) => (outputs - 1) / each <= MOST_ROWS - 1) ?? outputs;
  return upTo(outputs).filter((i) => i % stride === 0 || i === outputs - 1);
}

/** A row of a table: its leading cells, and where each of its statistics is found. */
interface Row {
  readonly lead: readonly string[];
  readonly series: readonly Series[];
  readonly output: number;
}

function statisticColumns(rows: readonly Row[], index: number): string[][] {
  const first = rows[0].series[index];
  const pairs = rows.map(({ series, output }) =>
    formatWithError(series[index].value[output], series[index].error[output]),
  );
  const width = largest(pairs.map(([, error]) => error.length));
  const column = (head: string, cell: (own: Series, output: number) => string): string[] => [
    head,
    ...rows.map(({ series, output }) => cell(series[index], output)),
  ];
  return [
    [
      `${seriesLabel(first)}   ${''.padEnd(width)}`,
      ...pairs.map(([value, error]) => `${value} ± ${error.padEnd(width)}`),
    ],
    column('bias', (own, at) => formatBias(own.bias[at], own.biasError[at])),
    ...(first.exact
      ? [
          column('exact', (own, at) => formatNumber(own.exact?.[at] ?? NaN, 5)),
          column('off', (own, at) => formatDeviation(own.deviations?.[at] ?? NaN)),
        ]
      : []),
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
    return alignColumns(
      [heads, ...rows.map(({ lead }) => lead)].map((lead, r) => [...lead, ...cells.map((column) => column[r])]),
    );
  });
  return `${sanitiseText(title)}\n${tables.join('\n\n')}`;
}

export function describeDevice({ backend, device }: Pick<ResultHeader, 'backend' | 'device'>): string {
  return `${device.name} (${backend === 'gpu' ? `WebGPU, ${device.software ? 'software' : 'hardware'}` : 'f64'})`;
}

function absorbing({ absorbed = [] }: ResultHeader): string[] {
  const each = absorbed.map(
    ({ state, levels }) => `${state} at ${levels.map((level) => formatNumber(level)).join(' and ')}`,
  );
  return each.length ? [`bounds absorb ${formatNames(each, 3)}; to turn paths back there, use "reflect"`] : [];
}

/** `title` stands in place of the model's name. `count` writes the number of single paths. */
export function runHeading(result: AnyResult, title?: string, count: (paths: number) => string = String): string {
  const runs = 'sweep' in result ? result.sweep : [result];
  const [head] = runs;
  const some = 'trajectories' in result ? `${count(result.trajectories.length)} of ` : '';
  const size = `${'sweep' in result ? `${runs.length} runs of ` : some}${formatCount(head.paths)} paths`;
  const seconds = total(runs.map((run) => run.seconds));
  const { model, noises, seed, method, methodReason, step, tol } = head;
  const adapts = METHODS.find(({ name }) => name === method)?.adaptive;
  return [
    `${title ?? model}: ${size} on ${describeDevice(head)} in ${formatNumber(seconds, 3)} s; seed ${seed}; ${noises.length ? `noises ${formatNameList(noises)}` : 'no Wiener noise'}`,
    `method ${method}${methodReason ? `, since ${methodReason}` : ''}; step ${formatNumber(step, 4)}${adapts ? `, tol ${formatNumber(tol, 3)}` : ''}`,
    ...absorbing(head),
  ]
    .map(sanitiseText)
    .join('\n');
}

const timingsLine = (timings: Timings): string =>
  `seconds: ${PHASES.map((phase) => `${phase} ${timings[phase]}`).join(', ')}; ` +
  `${formatCount(timings.submits)} submits, ${formatCount(timings.readBacks)} read-backs`;

export function describeWork({ steps, check, levels, timings }: Result): string {
  const range =
    steps.fewest === steps.most
      ? formatCount(steps.most)
      : `${formatCount(steps.fewest)} to ${formatCount(steps.most)}`;
  const checked = check.paths
    ? `CPU check passed on ${check.paths} paths, worst gap ${formatNumber(check.worst, 1)}`
    : `no CPU check${check.skipped ? `, since ${sanitiseText(check.skipped)}` : ''}`;
  const ladder = levels
    ? `\nlevels: ${levels.map(({ paths, step }) => `${formatCount(paths)} at step ${formatNumber(step, 3)}`).join('; ')}`
    : '';
  return `${range} steps a path, ${formatCount(steps.rejected)} rejected in all; ${checked}${ladder}${timings ? `\n${timingsLine(timings)}` : ''}`;
}

/** Of a run to an error: what it chose, and the worst of the promised means. */
function promise({ options, strategy, observables, times }: Result): string[] {
  if (!options.error || !strategy) return [];
  const all = Object.entries(observables).flatMap(([name, own]) =>
    upTo(times.length)
      .slice(options.allOutputs ? 1 : -1)
      .map((at) => {
        const reached = rootMeanSquareError(own.meanError[at], own.meanBias[at], own.meanBiasError[at]);
        return {
          name,
          error: reached / (options.relative ? Math.abs(own.mean[at]) : 1) || 0,
        };
      }),
  );
  const { name, error } = all.reduce((a, b) => (b.error > a.error ? b : a));
  const shown = options.relative ? `${formatNumber(100 * error, 2)}%` : formatNumber(error, 2);
  return [
    `chose ${strategy}`,
    `error ${formatErrorTarget(options)} asked, and ${shown} reached, bias included, by the worst mean (${name})`,
  ].map(sanitiseText);
}

const LEGEND = '± is the standard error. The bias is computed minus true, and < bounds one too small to resolve.';

function legend({ observables }: Result): string {
  const isCompared = Object.values(observables).some((own) => own.exactMean ?? own.exactVariance);
  return LEGEND + (isCompared ? '\n"off" is computed minus exact, in standard errors.' : '');
}

/** The long families among the observables. Elements with further statistics stay apart. */
function longFamilies(result: Result): string[][] {
  const families = new Map<string, string[]>();
  for (const name of Object.keys(result.observables).filter((own) => /\[[-\d,]+\]$/.test(own))) {
    const key = String([familyOf(name), seriesOf(result, name).map((own) => [seriesLabel(own), !own.exact])]);
    if (!families.get(key)?.push(name)) families.set(key, [name]);
  }
  return [...families.values()].filter(({ length }) => length > MAX_LISTED_ELEMENTS);
}

/** A row for each of some elements, at the last output. */
function familyTable(result: Result, names: readonly string[]): string[] {
  const output = result.times.length - 1;
  const rows = shownOutputs(names.length).map((i) => ({
    lead: [sanitiseText(names[i])],
    series: seriesOf(result, names[i]),
    output,
  }));
  const title = `${familyOf(names[0])} at t = ${formatNumber(result.times[output], 10)}: ${rows.length} of ${formatCount(names.length)} elements; --format csv or json has all, at every output`;
  const x = names.map((_, i) => i + 1);
  const [mean, variance] = (['mean', 'variance'] as const).map((key) =>
    names.map((name) => result.observables[name][key][output]),
  );
  const band = [-1, 1].map((side) => ({ x, y: addScaled(mean, variance.map(Math.sqrt), side), dotted: true }));
  return [
    blocks(title, [''], rows),
    terminalPlot([{ x, y: mean }, ...band], 'mean ± standard deviation by element') ?? [],
  ].flat();
}

export function resultTable(result: Result): string {
  const families = new Map(longFamilies(result).flatMap((names) => names.map((name) => [name, names])));
  const outputs = shownOutputs(result.times.length);
  const tables = Object.entries(result.observables).flatMap(([name, { mean, variance, upper }]) => {
    const family = families.get(name);
    if (family) return family[0] === name ? familyTable(result, family) : [];
    const series = seriesOf(result, name);
    const rows = outputs.map((output) => ({ lead: [formatNumber(result.times[output], 10)], series, output }));
    const bound = upper
      ? `\n  upper bound ${formatWithError(upper.value, upper.error).join(' ± ')}; the last mean is a lower bound`
      : '';
    const table = blocks(name, ['t'], rows) + bound;
    const x = result.times;
    const band = [-1, 1].map((side) => ({ x, y: addScaled(mean, variance.map(Math.sqrt), side), dotted: true }));
    return [table, terminalPlot([{ x, y: mean }, ...band], 'mean ± standard deviation against t') ?? []].flat();
  });
  const thinned =
    outputs.length < result.times.length
      ? `\nThese are ${outputs.length} of ${formatCount(result.times.length)} outputs; --format csv or json has them all.`
      : '';
  return [
    [runHeading(result), describeWork(result), ...promise(result)].join('\n'),
    ...tables,
    legend(result) + thinned,
  ].join('\n\n');
}

export function sweepTable(all: SweepResult): string {
  const { sweep } = all;
  const swept = sweptParameters(all);
  const { parameter: along, lines } = sweepLines(all);
  const tables = Object.keys(sweep[0].observables).flatMap((name) => {
    const rows = sweep.map(({ parameters, times }, i) => ({
      lead: [
        ...swept.map((parameter) => formatNumber(parameters[parameter], 10)),
        formatNumber(times[times.length - 1], 10),
      ],
      series: seriesOf(sweep[i], name),
      output: times.length - 1,
    }));
    const strokes = lines
      .slice(0, MOST_STROKES)
      .map(({ x, points }) => ({ x, y: points.map(({ observables }) => observables[name].mean.at(-1) ?? NaN) }));
    return [blocks(name, [...swept, 't'], rows), terminalPlot(strokes, `last mean against ${along}`) ?? []].flat();
  });
  return [runHeading(all), ...tables, legend(sweep[0])].join('\n\n');
}

export function pathsTable(result: PathsResult): string {
  const outputs = shownOutputs(result.times.length);
  const tables = result.trajectories.map(({ index, observables }) => {
    const rows = outputs.map((output) => [
      formatNumber(result.times[output], 10),
      ...Object.values(observables).map((values) => formatNumber(values[output])),
    ]);
    return `path ${index}\n${alignColumns([['t', ...Object.keys(observables)], ...rows])}`;
  });
  const sketches = Object.keys(result.trajectories[0].observables).flatMap((name) => {
    const shown = result.trajectories.slice(0, MOST_STROKES);
    const strokes = shown.map(({ observables }) => ({ x: result.times, y: observables[name] }));
    return terminalPlot(strokes, `${name} against t`) ?? [];
  });
  return [runHeading(result), ...tables, ...sketches].join('\n\n');
}
