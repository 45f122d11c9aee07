/** Formatting where there is no page. Only the Node side imports this, so linkedom stays out of the browser's bundle. */
import { createFormatter } from '../../report/format.js';

export async function headlessDocument(): Promise<Document> {
  const { parseHTML } = await import('linkedom');
  return parseHTML('<!doctype html><html><body></body></html>').document;
}

/** A result as the command line prints it. */
export const formatResult = createFormatter(headlessDocument);
