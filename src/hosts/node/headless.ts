/**
 * `formatResult` for Node. The plots of an HTML report are drawn into a DOM document, which Node lacks, so linkedom
 * supplies one. Only Node code imports this file, which keeps linkedom out of the browser's bundle.
 */
import { createFormatter, type Format } from '../../report/format.js';
import type { Reportable } from '../../run/fit-result.js';
import type { SweepResult } from '../../run/result.js';

/** A sweep with fewer points than shards leaves some shards empty. Tables and pages need a point to describe. */
const EMPTY_SHARD_NOTICE = 'This shard has no points, because the sweep has more shards than points.';

/** Creates an empty HTML document. */
export async function headlessDocument(): Promise<Document> {
  const { parseHTML } = await import('linkedom');
  return parseHTML('<!doctype html><html><body></body></html>').document;
}

/**
 * Formats a result in the same way as the command line.
 *
 * @param result - The result of {@link simulate}, {@link simulatePaths}, {@link sweep}, {@link fit} or
 * {@link mergeResults}.
 * @param format - `'table'` (the default) for reading in a terminal, `'json'` or `'csv'` for other programs, or
 * `'html'` for a page with plots.
 * @returns The formatted text.
 * @throws {@link InputError} if `result` is not a result, or if the format is unknown.
 *
 * @example
 * ```js
 * const result = await simulate(model);
 * console.log(await formatResult(result));
 * writeFileSync('report.html', await formatResult(result, 'html'));
 * ```
 */
export async function formatResult(result: Reportable, format: Format = 'table'): Promise<string> {
  const isEmptyShard = (result as SweepResult | undefined)?.sweep?.length === 0;
  if (isEmptyShard && format === 'table') return `${EMPTY_SHARD_NOTICE}\n`;
  if (isEmptyShard && format === 'html')
    return `<!doctype html><title>Empty shard</title><p>${EMPTY_SHARD_NOTICE}</p>\n`;
  return createFormatter(headlessDocument)(result, format);
}
