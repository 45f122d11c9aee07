/** Results as tidy CSV: every output, in full precision, one number and its errors to a row. */
import type { PathBlock, PathsResult, Result, SweepResult } from '../run/result.js';
import { sanitiseText } from '../util/text.js';
import { seriesOf, sweptParameters } from './series.js';

type Cell = string | number | null | undefined;

const STATISTIC_HEADS = ['time', 'observable', 'statistic', 'of', 'value', 'error', 'bias', 'biasError', 'exact'];

/** So short a text is written before the garbage collector has to move it. */
const PIECE_LENGTH = 2 ** 16;

export const PATH_KEY_COLUMNS = ['index', 'time'];

function cellText(cell: Cell): string {
  if (typeof cell !== 'string') return Number.isFinite(cell) ? String(cell) : '';
  // A spreadsheet would run a name that starts like a formula.
  const text = /^\s*[=+\-@]|^[\t\r]/.test(cell) ? `'${sanitiseText(cell)}` : sanitiseText(cell);
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const csvText = (rows: readonly (readonly Cell[])[]): string =>
  rows.map((row) => row.map(cellText).join(',')).join('\n');

function statisticRows(result: Result): Cell[][] {
  const { observables, times } = result;
  return Object.entries(observables).flatMap(([name, { upper }]) => [
    ...seriesOf(result, name).flatMap(({ statistic, of, value, error, bias, biasError, exact }) =>
      times.map((time, i) => [time, name, statistic, of, value[i], error[i], bias[i], biasError[i], exact?.[i]]),
    ),
    ...(upper ? [[times.at(-1), name, 'upper', '', upper.value, upper.error, '', '', '']] : []),
  ]);
}

export const resultCsv = (result: Result): string => csvText([STATISTIC_HEADS, ...statisticRows(result)]);

export function sweepCsv(all: SweepResult): string {
  const swept = sweptParameters(all);
  const rows = all.sweep.flatMap((point) =>
    statisticRows(point).map((row) => [...swept.map((name) => point.parameters[name]), ...row]),
  );
  return csvText([[...swept, ...STATISTIC_HEADS], ...rows]);
}

export function pathsCsv({ trajectories, times }: PathsResult): string {
  const rows = trajectories.flatMap(({ index, observables }) =>
    times.map((time, i) => [index, time, ...Object.values(observables).map((values) => values[i])]),
  );
  return csvText([[...PATH_KEY_COLUMNS, ...Object.keys(trajectories[0].observables)], ...rows]);
}

/** The same text from blocks of paths, in pieces. */
export async function* encodeCsv(blocks: AsyncIterable<PathBlock>): AsyncGenerator<string> {
  let text: string | undefined;
  for await (const { first, count, times, observables, values } of blocks) {
    text ??= `${csvText([[...PATH_KEY_COLUMNS, ...observables]])}\n`;
    const clock = times.map((time) => `,${cellText(time)}`);
    for (let path = first, at = 0; path < first + count; path++) {
      for (const time of clock) {
        text += path + time;
        for (const end = at + observables.length; at < end; at++) text += `,${cellText(values[at])}`;
        text += '\n';
      }
      if (text.length < PIECE_LENGTH) continue;
      yield text;
      text = '';
    }
  }
  if (text) yield text;
}
