import type { Reportable } from '../run/fit-result.js';
import { assertObject } from '../util/arguments.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import { pathsCsv, resultCsv, sweepCsv } from './csv.js';
import { fitCsv, fitTable } from './fit-text.js';
import { pathsTable, resultTable, sweepTable } from './terminal-tables.js';

export const FORMATS = ['table', 'json', 'csv', 'html'] as const;
export type Format = (typeof FORMATS)[number];
/** Those that paths alone have. */
export const BINARY_FORMATS = ['arrow', 'npy'] as const;
export type BinaryFormat = (typeof BINARY_FORMATS)[number];

/** Objects are indented, and a series stays on one line. */
export function formatJson(value: unknown, indent = ''): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  const isList = Array.isArray(value);
  if (isList && value.every((item) => typeof item !== 'object' || item === null)) return JSON.stringify(value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  const lines = entries.map(
    ([key, item]) => `\n${indent}  ${isList ? '' : `${JSON.stringify(key)}: `}${formatJson(item, `${indent}  `)}`,
  );
  return `${isList ? '[' : '{'}${lines.join(',')}${lines.length ? `\n${indent}` : ''}${isList ? ']' : '}'}`;
}

type Formatter = (result: Reportable, format?: Format) => Promise<string>;

/** `openDocument` gives the document that plots are drawn in. It is called for HTML alone, and nothing is added to it. */
export function createFormatter(openDocument: () => Promise<Document>): Formatter {
  return async (result, format = 'table') => {
    assertObject(result, 'formatResult takes a result');
    if (format !== 'json' && !Object.hasOwn(result, 'format'))
      throw new InputError('formatResult takes a result, as simulate, simulatePaths and sweep return it.');
    if (!FORMATS.includes(format))
      throw new InputError(`There is no format "${sanitiseText(String(format))}". Use ${FORMATS.join(', ')}.`);
    if (format === 'json') return `${formatJson(result)}\n`;
    if ('fit' in result) {
      if (format === 'html') return (await import('./html/fit-page.js')).fitPage(await openDocument(), result);
      return `${format === 'csv' ? fitCsv(result) : fitTable(result)}\n`;
    }
    if (format === 'html') return (await import('./html/result-page.js')).resultPage(await openDocument(), result);
    const isCsv = format === 'csv';
    if ('sweep' in result) return `${isCsv ? sweepCsv(result) : sweepTable(result)}\n`;
    if ('trajectories' in result) return `${isCsv ? pathsCsv(result) : pathsTable(result)}\n`;
    return `${isCsv ? resultCsv(result) : resultTable(result)}\n`;
  };
}

/** A result as the command line prints it. */
export const formatResult = createFormatter(async () => {
  if (globalThis.document) return globalThis.document;
  throw new InputError('HTML is drawn with a document, and there is none here. Format the result in the page.');
});
