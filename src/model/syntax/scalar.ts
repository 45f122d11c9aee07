/** Finds each character of a YAML scalar in the source, whatever its quoting, escapes and folding. */
import type { Scalar } from 'yaml';
import type { Span } from './span.js';
import type { Token } from './token.js';

export interface Text extends Span {
  readonly kind: 'text';
  readonly text: string;
  readonly quoted: boolean;
  /** Where `text[index]` stands in the source. */
  readonly offsetOf: (index: number) => number;
  /** The tokens of one copy of an indexed line, in which each element and each sum is a name. */
  readonly expanded?: readonly Token[];
  /** Reads printed notation with the names of the model that the text belongs to. */
  readonly toPlain?: (tokens: readonly Token[]) => Token[];
}

const BLANK = /[ \t\r\n]/;
const HEX_DIGITS: Readonly<Record<string, number>> = { x: 2, u: 4, U: 8 };

/** The source length of the escape at `at`, and how many code units other than blanks it stands for. */
function escapeAt(source: string, at: number): [length: number, units: number] {
  const letter = source[at + 1];
  const digits = HEX_DIGITS[letter];
  if (!digits) return [2, /[ \t\nnrt]/.test(letter) ? 0 : 1];
  const character = String.fromCodePoint(parseInt(source.slice(at + 2, at + 2 + digits), 16));
  return [2 + digits, BLANK.test(character) ? 0 : character.length];
}

/** Folding changes only blanks, so the other characters of the source and of the text pair up in order. */
function align(source: string, { start, end }: Span, type: Scalar['type'], text: string): number[] {
  const visible: number[] = [];
  for (let at = start; at < end;) {
    let [length, units] = [1, BLANK.test(source[at]) ? 0 : 1];
    if (type === 'QUOTE_DOUBLE' && source[at] === '\\') [length, units] = escapeAt(source, at);
    else if (type === 'QUOTE_SINGLE' && source[at] === "'") length = 2;
    while (units-- > 0) visible.push(at);
    at += length;
  }
  const offsets: number[] = [];
  for (let i = 0, next = 0; i < text.length; i++) {
    offsets.push((BLANK.test(text[i]) ? visible[next] : visible[next++]) ?? end);
  }
  return offsets;
}

export function textOfScalar(scalar: Scalar, source: string): Text {
  const text = String(scalar.value ?? '');
  const [from, to] = scalar.range ?? [0, 0];
  const { type } = scalar;
  let inside: Span = { start: from, end: to };
  if (type === 'QUOTE_DOUBLE' || type === 'QUOTE_SINGLE') inside = { start: from + 1, end: to - 1 };
  if (type === 'BLOCK_FOLDED' || type === 'BLOCK_LITERAL')
    inside = { start: source.indexOf('\n', from) + 1 || to, end: to };
  const offsets = source.slice(inside.start, inside.end) === text ? undefined : align(source, inside, type, text);
  const offsetOf = (index: number): number => (offsets ? (offsets[index] ?? inside.end) : inside.start + index);
  const last = text.trimEnd().length - 1;
  const [start, end] = last < 0 ? [from, to] : [offsetOf(text.search(/\S/)), offsetOf(last) + 1];
  return { kind: 'text', text, quoted: type !== undefined && type !== 'PLAIN', start, end, offsetOf };
}

/** One text from the pieces that YAML cut at the commas between them. */
export function joinAtCommas(pieces: readonly Text[], source: string): Text {
  const offsets: number[] = [];
  let text = '';
  for (const [i, piece] of pieces.entries()) {
    if (i > 0) {
      const comma = source.indexOf(',', pieces[i - 1].end);
      const joint = piece.start > comma + 1 ? ', ' : ',';
      text += joint;
      for (let k = 0; k < joint.length; k++) offsets.push(comma + k);
    }
    text += piece.text;
    for (let k = 0; k < piece.text.length; k++) offsets.push(piece.offsetOf(k));
  }
  const [{ start }, { end }] = [pieces[0], pieces[pieces.length - 1]];
  return { kind: 'text', text, quoted: false, start, end, offsetOf: (index) => offsets[index] ?? end };
}
