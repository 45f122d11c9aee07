import type { PathsResult, Result, SweepResult } from '../ensemble/result.js';
import { InputError } from '../errors.js';
import { harmless } from '../model/diagnostic.js';
import { pathsCsv, resultCsv, sweepCsv } from './csv.js';
import { pathsTable, resultTable, sweepTable } from './table.js';

export const FORMATS = ['table', 'json', 'csv'] as const;
export type Format = (typeof FORMATS)[number];
export type AnyResult = Result | SweepResult | PathsResult;

/** Objects are indented, and a series stays on one line. */
export function json(value: unknown, indent = ''): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  const isList = Array.isArray(value);
  if (isList && value.every((item) => typeof item !== 'object' || item === null)) return JSON.stringify(value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  const lines = entries.map(
    ([key, item]) => `\n${indent}  ${isList ? '' : `${JSON.stringify(key)}: `}${json(item, `${indent}  `)}`,
  );
  return `${isList ? '[' : '{'}${lines.join(',')}${lines.length ? `\n${indent}` : ''}${isList ? ']' : '}'}`;
}

/** A result as the command line prints it. */
export async function formatResult(result: AnyResult, format: Format = 'table'): Promise<string> {
  if (!FORMATS.includes(format))
    throw new InputError(`There is no format "${harmless(String(format))}". Use ${FORMATS.join(', ')}.`);
  if (format === 'json') return `${json(result)}\n`;
  const isCsv = format === 'csv';
  if ('sweep' in result) return `${isCsv ? sweepCsv(result) : sweepTable(result)}\n`;
  if ('trajectories' in result) return `${isCsv ? pathsCsv(result) : pathsTable(result)}\n`;
  return `${isCsv ? resultCsv(result) : resultTable(result)}\n`;
}
