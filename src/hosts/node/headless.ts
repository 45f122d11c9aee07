/**
 * `formatResult` for Node. The plots of an HTML report are drawn into a DOM document, which Node lacks, so linkedom
 * supplies one. Only Node code imports this file, which keeps linkedom out of the browser's bundle.
 */
import { createFormatter } from '../../report/format.js';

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
export const formatResult = createFormatter(headlessDocument);
