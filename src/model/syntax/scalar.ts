/**
 * Represents a YAML scalar as a `Text`, which maps each character back to its position in the source. Quotes, escapes
 * and line folding make the value differ from the source, and an error message must still point at the right column.
 */
import type { Scalar } from 'yaml';
import type { Span } from './span.js';
import type { Token } from './token.js';

/** A scalar of the model's YAML document. Its span excludes quotes and surrounding whitespace. */
export interface Text extends Span {
  readonly kind: 'text';
  /** The scalar's value, with its escapes resolved and its lines folded. */
  readonly text: string;
  /** Whether it was written in quotes or as a block, and not as a plain scalar. */
  readonly quoted: boolean;
  /** Returns the offset in the source of `text[index]`. */
  readonly offsetOf: (index: number) => number;
  /**
   * Finished tokens, which `tokenize` returns in place of reading `text`. The notation reader sets them for equations,
   * and the index expander sets them for each copy of an indexed line, in which every element and sum is one name.
   */
  readonly expanded?: readonly Token[];
  /**
   * Converts tokens as books print them, such as `σS_t`, to the explicit form `sigma*S`, using the names of the model
   * that this text belongs to.
   */
  readonly toPlain?: (tokens: readonly Token[]) => Token[];
}

const WHITESPACE = /[ \t\r\n]/;
/** The number of hexadecimal digits that follow `\x`, `\u` and `\U` in a double-quoted scalar. */
const HEX_DIGIT_COUNTS: Readonly<Record<string, number>> = { x: 2, u: 4, U: 8 };

/** One character or escape sequence of the source. */
interface SourceCharacter {
  /** The number of code units that it takes in the source. */
  readonly length: number;
  /** The number of code units other than whitespace that it contributes to the scalar's value. */
  readonly visibleUnits: number;
}

/** Measures the escape sequence, such as `\t` or `\u03c0`, whose backslash is at `offset`. */
function measureEscape(source: string, offset: number): SourceCharacter {
  const letter = source[offset + 1];
  const digitCount = HEX_DIGIT_COUNTS[letter];
  if (!digitCount) return { length: 2, visibleUnits: /[ \t\nnrt]/.test(letter) ? 0 : 1 };
  const character = String.fromCodePoint(parseInt(source.slice(offset + 2, offset + 2 + digitCount), 16));
  return { length: 2 + digitCount, visibleUnits: WHITESPACE.test(character) ? 0 : character.length };
}

function measureCharacter(source: string, offset: number, style: Scalar['type']): SourceCharacter {
  if (style === 'QUOTE_DOUBLE' && source[offset] === '\\') return measureEscape(source, offset);
  // Within single quotes, an apostrophe is written twice.
  if (style === 'QUOTE_SINGLE' && source[offset] === "'") return { length: 2, visibleUnits: 1 };
  return { length: 1, visibleUnits: WHITESPACE.test(source[offset]) ? 0 : 1 };
}

/**
 * Returns the source offset of each code unit of `text`. Folding changes only whitespace, so the other characters of
 * the source and of the text pair up in order. Whitespace is given the offset of the next visible character.
 */
function alignWithSource(source: string, { start, end }: Span, style: Scalar['type'], text: string): number[] {
  const visibleOffsets: number[] = [];
  let offset = start;
  while (offset < end) {
    const { length, visibleUnits } = measureCharacter(source, offset, style);
    for (let unit = 0; unit < visibleUnits; unit++) visibleOffsets.push(offset);
    offset += length;
  }
  const offsets: number[] = [];
  let nextVisible = 0;
  for (let i = 0; i < text.length; i++) {
    offsets.push(visibleOffsets[nextVisible] ?? end);
    if (!WHITESPACE.test(text[i])) nextVisible++;
  }
  return offsets;
}

/** Returns the span of a scalar without its quotes, or without the header line (`|` or `>`) of a block. */
function contentSpan(source: string, { start, end }: Span, style: Scalar['type']): Span {
  if (style === 'QUOTE_DOUBLE' || style === 'QUOTE_SINGLE') return { start: start + 1, end: end - 1 };
  if (style === 'BLOCK_FOLDED' || style === 'BLOCK_LITERAL')
    return { start: source.indexOf('\n', start) + 1 || end, end };
  return { start, end };
}

/** Converts a scalar from the YAML parser to a `Text`. */
export function textOfScalar(scalar: Scalar, source: string): Text {
  const text = String(scalar.value ?? '');
  const [from, to] = scalar.range ?? [0, 0];
  const style = scalar.type;
  const content = contentSpan(source, { start: from, end: to }, style);
  const isVerbatim = source.slice(content.start, content.end) === text;
  const offsets = isVerbatim ? undefined : alignWithSource(source, content, style, text);
  const offsetOf = (index: number): number => (offsets ? (offsets[index] ?? content.end) : content.start + index);
  const lastVisible = text.trimEnd().length - 1;
  const [start, end] = lastVisible < 0 ? [from, to] : [offsetOf(text.search(/\S/)), offsetOf(lastVisible) + 1];
  return { kind: 'text', text, quoted: style !== undefined && style !== 'PLAIN', start, end, offsetOf };
}

/** Returns a `Text` that does not appear in the source. Errors in it are reported at `span`. */
export function syntheticText(text: string, { start, end }: Span): Text {
  return { kind: 'text', text, quoted: false, start, end, offsetOf: () => start };
}

/** Joins scalars that YAML separated at commas, such as `normal(0` and `1)`, into one text, `normal(0, 1)`. */
export function joinAtCommas(pieces: readonly Text[], source: string): Text {
  const offsets: number[] = [];
  let text = '';
  for (const [i, piece] of pieces.entries()) {
    if (i > 0) {
      const commaOffset = source.indexOf(',', pieces[i - 1].end);
      const separator = piece.start > commaOffset + 1 ? ', ' : ',';
      text += separator;
      for (let k = 0; k < separator.length; k++) offsets.push(commaOffset + k);
    }
    text += piece.text;
    for (let k = 0; k < piece.text.length; k++) offsets.push(piece.offsetOf(k));
  }
  const { start } = pieces[0];
  const { end } = pieces[pieces.length - 1];
  return { kind: 'text', text, quoted: false, start, end, offsetOf: (index) => offsets[index] ?? end };
}
