import type { Span } from './span.js';

export interface Token extends Span {
  readonly kind: 'number' | 'name' | 'symbol' | 'end';
  /** In plain spelling. */
  readonly text: string;
  /** As it was typed, after the blanks in `gap`. */
  readonly typed?: string;
  readonly gap?: string;
  /** Whether it is part of an expression in LaTeX. */
  readonly isLatex?: boolean;
  /** The number that a name stands for here, as an index does. */
  readonly value?: number;
}
