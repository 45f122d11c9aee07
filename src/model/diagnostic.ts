/** Turns a fault in a model into a message that shows where it is. */
import { distance } from 'fastest-levenshtein';
import { ModelError, type Place } from '../errors.js';
import type { Definition } from './definition.js';

const SHOWN_BEFORE = 60;
const SHOWN_WIDTH = 100;
const LONGEST_QUOTE = 60;
const WIDE = /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60]/gu;

/** Text that cannot move a terminal's cursor or reverse its writing. */
export function harmless(text: string): string {
  return text.replaceAll('\t', ' ').replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu, '\ufffd');
}

/** A user's word, short enough for a message. */
export function quote(text: string): string {
  return `"${harmless(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}…` : text)}"`;
}

function columnsOf(text: string): number {
  return [...text.replace(/\p{M}/gu, '').replace(WIDE, '  ')].length;
}

function excerpt(line: string, { column, length }: Place): [string, string] {
  const at = column - 1;
  const from = line.length > SHOWN_WIDTH ? Math.max(0, at - SHOWN_BEFORE) : 0;
  const to = from + SHOWN_WIDTH;
  const before = (from > 0 ? '…' : '') + harmless(line.slice(from, at));
  const marked = harmless(line.slice(at, Math.min(at + length, to)));
  return [
    before + harmless(line.slice(at, to)) + (line.length > to ? '…' : ''),
    ' '.repeat(columnsOf(before)) + '^'.repeat(Math.max(1, columnsOf(marked))),
  ];
}

export function modelError(definition: Pick<Definition, 'source' | 'file'>, place: Place, reason: string): ModelError {
  const [line, caret] = excerpt(definition.source.split('\n', place.line)[place.line - 1] ?? '', place);
  const safeReason = reason.split('\n').map(harmless).join('\n');
  const head = `${harmless(definition.file)}:${place.line}:${place.column}: ${safeReason}`;
  return new ModelError(`${head}\n  ${line}\n  ${caret}`, safeReason, place);
}

const letters = (word: string): string => [...word].sort().join('');

/** The candidate that `name` is most likely a misspelling of, if any is close. The first wins a tie. */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > LONGEST_QUOTE) return undefined;
  const typed = name.toLowerCase();
  let best: string | undefined;
  let least = Math.max(1, Math.floor(name.length / 3)) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - name.length) > 3) continue;
    const known = candidate.toLowerCase();
    let cost = distance(typed, known);
    if (cost === 2 && letters(typed) === letters(known)) cost = 1;
    else if (cost >= Math.max(typed.length, known.length)) continue;
    if (cost < least) [best, least] = [candidate, cost];
  }
  return best;
}

/** A sentence that offers the nearest candidate, or else `otherwise`. */
export function suggestion(name: string, candidates: Iterable<string>, otherwise: string): string {
  const near = nearest(name, candidates);
  return near === undefined ? otherwise : `Did you mean ${quote(near)}?`;
}

/** The first few of `names`, for a message. */
export function listed(names: readonly string[]): string {
  return names.slice(0, 16).join(', ') + (names.length > 16 ? ', …' : '');
}
