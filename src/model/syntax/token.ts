/** The token type, which the lexer produces and the notation reader, the index expander and the parser consume. */
import type { Span } from './span.js';

/** One number, name or symbol of an expression. Every list of tokens from the lexer finishes with an `end` token. */
export interface Token extends Span {
  readonly kind: 'number' | 'name' | 'symbol' | 'end';
  /** The normalised spelling, such as `*` for `×` and `^` for `**`. It is empty for the `end` token. */
  readonly text: string;
  /** The characters that the lexer read for this token, before they were normalised. */
  readonly typed?: string;
  /**
   * The whitespace before the token. It matters where a product is implied: `X (1 - X)` is a product, but `X(1 - X)`
   * could be a call.
   */
  readonly gap?: string;
  /** Whether the token belongs to an expression that was written in LaTeX. */
  readonly isLatex?: boolean;
  /** The number that a name stands for at this position, such as the current value of an index. */
  readonly value?: number;
  /** Whether the name is that of a statistic of the ensemble, such as `mean` under `derive`. */
  readonly isStatistic?: true;
  /** Is set on the name of an observable under `derive`. */
  readonly isObservable?: true;
}
