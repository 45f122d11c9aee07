/** Turns a fault in a model into a message that shows where it is. */
import { ModelError, type Place } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';
import type { Definition } from './definition.js';

const SHOWN_BEFORE = 60;
const SHOWN_WIDTH = 100;
const WIDE = /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60]/gu;

function columnsOf(text: string): number {
  return [...text.replace(/\p{M}/gu, '').replace(WIDE, '  ')].length;
}

function excerpt(line: string, { column, length }: Place): [string, string] {
  const at = column - 1;
  const from = line.length > SHOWN_WIDTH ? Math.max(0, at - SHOWN_BEFORE) : 0;
  const to = from + SHOWN_WIDTH;
  const before = (from > 0 ? '…' : '') + sanitiseText(line.slice(from, at));
  const marked = sanitiseText(line.slice(at, Math.min(at + length, to)));
  return [
    before + sanitiseText(line.slice(at, to)) + (line.length > to ? '…' : ''),
    ' '.repeat(columnsOf(before)) + '^'.repeat(Math.max(1, columnsOf(marked))),
  ];
}

export function modelError(definition: Pick<Definition, 'source' | 'file'>, place: Place, reason: string): ModelError {
  const [line, caret] = excerpt(definition.source.split('\n', place.line)[place.line - 1] ?? '', place);
  const safeReason = reason.split('\n').map(sanitiseText).join('\n');
  const head = `${sanitiseText(definition.file)}:${place.line}:${place.column}: ${safeReason}`;
  return new ModelError(`${head}\n  ${line}\n  ${caret}`, safeReason, place);
}
