/** Positions in a model's source text, and the error that the readers of a model throw at such a position. */
import type { Place } from '../../util/errors.js';
import { lastIndexWhere } from '../../util/numbers.js';

/** A range of the source text, as offsets in UTF-16 code units. `end` is exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Converts a span to the line, column and length that a message shows. */
export type Locate = (span: Span) => Place;

/**
 * A mistake at a known position in a model. `readDefinition` catches it and throws a `ModelError` that shows the file,
 * line and column, so the code that finds the mistake needs neither the file's name nor its text.
 */
export class SpanError extends Error {
  constructor(
    readonly span: Span,
    reason: string,
  ) {
    super(reason);
  }
}

/** Throws a `SpanError`. The `reason` should say what is wrong and how to fix it. */
export function failAt(span: Span, reason: string): never {
  throw new SpanError(span, reason);
}

/** Returns the `Locate` function for a source text. A span of several lines is cut off at the end of its first line. */
export function createLocator(source: string): Locate {
  const text = source.endsWith('\n') ? source.slice(0, -1) : source;
  const lineStarts = [0];
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lineStarts.push(at + 1);
  return (span) => {
    const start = Math.min(span.start, text.length);
    const line = lastIndexWhere(lineStarts.length, (i) => lineStarts[i] <= start);
    const lineEnd = (lineStarts[line + 1] ?? text.length + 1) - 1;
    return {
      line: line + 1,
      column: start - lineStarts[line] + 1,
      length: Math.max(1, Math.min(span.end, lineEnd) - start),
    };
  };
}
