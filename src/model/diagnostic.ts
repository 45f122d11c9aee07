/**
 * Formats a mistake in a model as an error that shows its position:
 *
 *     ou.yaml:4:10: Unknown name "sigam". Did you mean "sigma"?
 *         - dX = sigam*dW
 *                ^^^^^
 */
import { ModelError, type Place } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import type { Definition } from './definition.js';

/** A longer line is cut to this many characters, starting `CONTEXT_BEFORE` characters before the mistake. */
const MAX_EXCERPT_LENGTH = 100;
const CONTEXT_BEFORE = 60;
/** The East Asian characters that take two columns in a terminal. */
const DOUBLE_WIDTH = /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60]/gu;

/** Returns the number of terminal columns that a text takes. Combining accents take none. */
function displayWidth(text: string): number {
  return [...text.replace(/\p{M}/gu, '').replace(DOUBLE_WIDTH, '  ')].length;
}

/** Returns the part of a line around `place`, and the carets that go under it. */
function excerptOf(line: string, { column, length }: Place): { excerpt: string; carets: string } {
  const offset = column - 1;
  const start = line.length > MAX_EXCERPT_LENGTH ? Math.max(0, offset - CONTEXT_BEFORE) : 0;
  const end = start + MAX_EXCERPT_LENGTH;
  const before = (start > 0 ? '…' : '') + sanitiseText(line.slice(start, offset));
  const marked = sanitiseText(line.slice(offset, Math.min(offset + length, end)));
  return {
    excerpt: before + sanitiseText(line.slice(offset, end)) + (line.length > end ? '…' : ''),
    carets: ' '.repeat(displayWidth(before)) + '^'.repeat(Math.max(1, displayWidth(marked))),
  };
}

/** Creates the error for a mistake at `place`. Control characters are replaced, so the message is safe to print. */
export function modelError(definition: Pick<Definition, 'source' | 'file'>, place: Place, reason: string): ModelError {
  const line = definition.source.split('\n', place.line)[place.line - 1] ?? '';
  const { excerpt, carets } = excerptOf(line, place);
  const safeReason = reason.split('\n').map(sanitiseText).join('\n');
  const heading = `${sanitiseText(definition.file)}:${place.line}:${place.column}: ${safeReason}`;
  return new ModelError(`${heading}\n  ${excerpt}\n  ${carets}`, safeReason, place);
}
