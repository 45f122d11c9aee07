/**
 * The entry point of the report layer. `formatResult` turns the result of a run, a sweep, a fit or a request for single
 * paths into a terminal table, JSON, CSV or an HTML page, by calling the module for that format.
 */
import type { Reportable } from '../run/fit-result.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import { pathsCsv, resultCsv, sweepCsv } from './csv.js';
import { fitCsv, fitTable } from './fit-text.js';
import { sweepTable } from './sweep-table.js';
import { pathsTable, resultTable } from './terminal-tables.js';

/** The names of the text formats, in which every kind of result can be written. */
export const FORMATS = ['table', 'json', 'csv', 'html'] as const;

/**
 * A text format for a result.
 *
 * - `'table'` is the summary that the command line prints, with about a dozen output times and a small plot.
 * - `'json'` holds the whole result. `sdegpu report` can read it again.
 * - `'csv'` has every output time in full precision.
 * - `'html'` is a self-contained page with charts, which needs no script and no network.
 */
export type Format = (typeof FORMATS)[number];

/** The names of the binary formats, which only `sdegpu paths` writes. */
export const BINARY_FORMATS = ['arrow', 'npy'] as const;
export type BinaryFormat = (typeof BINARY_FORMATS)[number];

/** The signature of `formatResult`. */
type Formatter = (result: Reportable, format?: Format) => Promise<string>;

const isPrimitive = (value: unknown): boolean => typeof value !== 'object' || value === null;

/** Returns indented JSON in which an array of primitive values, such as a time series, stays on one line. */
export function formatJson(value: unknown, indent = ''): string {
  if (isPrimitive(value)) return JSON.stringify(value) ?? 'null';
  const isArray = Array.isArray(value);
  if (isArray && value.every(isPrimitive)) return JSON.stringify(value);

  const innerIndent = `${indent}  `;
  let lines = '';
  for (const key of Object.keys(value as object)) {
    const item = (value as Record<string, unknown>)[key];
    if (item === undefined) continue;
    const label = isArray ? '' : `${JSON.stringify(key)}: `;
    lines += `${lines && ','}\n${innerIndent}${label}${formatJson(item, innerIndent)}`;
  }
  const body = lines && `${lines}\n${indent}`;
  return isArray ? `[${body}]` : `{${body}}`;
}

/** Returns the JSON of a result. Each point of a sweep repeats the model, so the text can outgrow a string. */
function resultJson(result: Reportable): string {
  try {
    return `${formatJson(result)}\n`;
  } catch (error) {
    if (!(error instanceof RangeError && 'sweep' in result)) throw error;
    throw new InputError('This sweep is too large for JSON. Write it as CSV, or use fewer points or outputs.');
  }
}

function formatTable(result: Reportable): string {
  if ('fit' in result) return fitTable(result);
  if ('sweep' in result) return sweepTable(result);
  if ('trajectories' in result) return pathsTable(result);
  return resultTable(result);
}

function formatCsv(result: Reportable): string {
  if ('fit' in result) return fitCsv(result);
  if ('sweep' in result) return sweepCsv(result);
  if ('trajectories' in result) return pathsCsv(result);
  return resultCsv(result);
}

/** The pages are imported on demand, so that the other formats do not load the plotting library. */
async function formatHtml(result: Reportable, openDocument: () => Promise<Document>): Promise<string> {
  if ('fit' in result) {
    const { fitPage } = await import('./html/fit-page.js');
    return fitPage(await openDocument(), result);
  }
  const { resultPage } = await import('./html/result-page.js');
  return resultPage(await openDocument(), result);
}

/** Tables and pages need a point to describe, and a shard of a sweep may have none. */
const EMPTY_SHARD_NOTICE = 'This shard has no points, because the sweep has more shards than points.';

/**
 * Creates `formatResult` for a host. `openDocument` supplies the DOM document with which charts are drawn. It is called
 * only for HTML, and nothing is inserted into the document.
 */
export function createFormatter(openDocument: () => Promise<Document>): Formatter {
  return async (result, format = 'table') => {
    assertObject(result, 'formatResult takes a result');
    if (format !== 'json' && !Object.hasOwn(result, 'format'))
      throw new InputError(
        'formatResult takes a result. Pass it the value that simulate, simulatePaths, sweep or fit returned.',
      );
    const isEmptyShard = 'sweep' in result && !result.sweep.length;
    switch (format) {
      case 'table':
        return `${isEmptyShard ? EMPTY_SHARD_NOTICE : formatTable(result)}\n`;
      case 'json':
        return resultJson(result);
      case 'csv':
        return `${formatCsv(result)}\n`;
      case 'html':
        if (isEmptyShard) return `<!doctype html><title>Empty shard</title><p>${EMPTY_SHARD_NOTICE}</p>\n`;
        return formatHtml(result, openDocument);
      default:
        throw new InputError(`There is no format "${sanitiseText(String(format))}". Use one of ${FORMATS.join(', ')}.`);
    }
  };
}

async function pageDocument(): Promise<Document> {
  if (globalThis.document) return globalThis.document;
  throw new InputError(
    'An HTML report needs a DOM document, and there is none here. Call formatResult in the page, not in a worker.',
  );
}

/**
 * Formats a result as a table, JSON, CSV or an HTML page. The text is the same as the command line writes.
 *
 * In a browser, HTML charts are drawn with the page's `document`, so ask for HTML in the page and not in a worker.
 *
 * @param result - The value that `simulate`, `simulatePaths`, `sweep` or `fit` returned.
 * @param format - The format of the text. The default is `'table'`.
 * @returns The text, which ends with a newline.
 * @throws {@link InputError} if `result` is not a result, if the format is unknown, or if HTML is requested where there
 * is no `document`.
 *
 * @example
 * ```js
 * const result = await simulate(model, { paths: 1e5 });
 * console.log(await formatResult(result));
 * ```
 */
export function formatResult(result: Reportable, format?: Format): Promise<string> {
  return createFormatter(pageDocument)(result, format);
}
