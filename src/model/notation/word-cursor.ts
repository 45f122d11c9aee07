/**
 * The state of `expression-reader.ts` while it converts one expression: the words still to be read, and the words of
 * plain notation that it has written so far. The checks in `ambiguity.ts` inspect the same state.
 *
 * *Printed notation* is input written as books print it, such as `σS_t dW`. In *plain notation*, every operator is
 * written out and every name has its declared spelling, as in `sigma*S*dW`. A *word* is a token whose name has been
 * looked up among the model's declarations.
 */
import { formatTokens, matchBrackets, syntheticTokens, type Word } from './words.js';

/** An exponent, radicand or argument that was written without brackets, so that the next factor might belong to it. */
export interface OpenOperand {
  /** The three kinds are the `2` of `S^2`, the `2` of `√2`, and the `a` of `sin a`. */
  readonly kind: 'exponent' | 'root' | 'argument';
  /** The operand's first word, after any sign. */
  readonly word: Word;
  /** The index in the output at which the operand starts. */
  readonly outputStart: number;
}

/** A factor of a product that has just been read and written to the output. */
export interface Factor {
  /** Its first word in the input. */
  readonly head: Word;
  /** The index in the output at which it starts. */
  readonly outputStart: number;
  /** The operand without brackets that ends it, if there is one. */
  readonly openOperand?: OpenOperand;
  /** Whether it has an exponent, or is a positive or negative part. */
  readonly hasPower?: boolean;
  /** Whether it already has its time or its arguments, as `X(t)` does, so that a bracket after it must be a factor. */
  readonly hasArguments?: boolean;
}

export const isSign = ({ text }: Word): boolean => text === '+' || text === '-';

export const isFunction = ({ meaning }: Word): boolean => meaning?.role === 'function';

/** Returns whether a word is a number or a name, other than the operators `and`, `or`, `not` and `given`. */
export function isAtom({ kind, text, meaning }: Word): boolean {
  const isKeyword = !meaning && /^(?:and|or|not|given)$/.test(text);
  return kind === 'number' || (kind === 'name' && !isKeyword);
}

/** Returns whether a factor can start with this word. */
export const startsFactor = (word: Word): boolean => isAtom(word) || /^(?:[([{|√˙]|\\frac|\\sqrt)$/.test(word.text);

/** Returns whether the content of square brackets is one state, as in `k[A][B]`, where chemists mean a product. */
export const isConcentration = (content: readonly Word[]): boolean =>
  content.length === 1 && content[0].meaning?.kind === 'state';

export class WordCursor {
  /** The words written so far, in plain notation. */
  readonly output: Word[] = [];
  /** The index in `input` of the next word to read. */
  position = 0;
  private readonly closingIndices: ReadonlyMap<number, number>;

  /** The `input` must finish with an `end` token. */
  constructor(readonly input: readonly Word[]) {
    this.closingIndices = matchBrackets(input);
  }

  get next(): Word {
    return this.input[this.position];
  }

  get previous(): Word {
    return this.input[this.position - 1];
  }

  /** Returns the word `distance` places after the next one, or the `end` token if the input is shorter. */
  peek(distance: number): Word {
    return this.input[Math.min(this.position + distance, this.input.length - 1)];
  }

  /** Consumes and returns the next word. */
  take(): Word {
    return this.input[this.position++];
  }

  /** Consumes words without writing them. */
  skip(count = 1): void {
    this.position += count;
  }

  /** Copies the next word to the output. */
  copy(): void {
    this.output.push(this.take());
  }

  /** Writes tokens that are not in the source. They are positioned just after the word that was read last. */
  append(...texts: string[]): void {
    this.output.push(...syntheticTokens(this.previous.end, ...texts));
  }

  /** Inserts tokens that are not in the source at `outputIndex`, and positions them at `sourceOffset`. */
  insert(outputIndex: number, sourceOffset: number, ...texts: string[]): void {
    this.output.splice(outputIndex, 0, ...syntheticTokens(sourceOffset, ...texts));
  }

  /** Formats part of the output for a message. The bounds are those of `Array.slice`. */
  formatOutput(start: number, end?: number): string {
    return formatTokens(this.output.slice(start, end));
  }

  /** Returns the index in `input` of the bracket that closes the one `distance` places after the next word. */
  closingIndex(distance = 0): number | undefined {
    return this.closingIndices.get(this.position + distance);
  }

  /** Returns the words between the bracket that comes next and its closing bracket, or none if it is never closed. */
  bracketContent(): Word[] {
    return this.input.slice(this.position + 1, this.closingIndex() ?? this.position);
  }
}
