/** Positions in a model's text while it is being read. */
import type { Place } from '../../util/errors.js';
import { lastIndexWhere } from '../../util/numbers.js';

/** Offsets into the source; `end` is exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export type Locate = (span: Span) => Place;

/** A fault at a span. `readDefinition` turns it into a `ModelError`, so no other reader needs the file. */
export class SpanError extends Error {
  constructor(
    readonly span: Span,
    reason: string,
  ) {
    super(reason);
  }
}

export function failAt(span: Span, reason: string): never {
  throw new SpanError(span, reason);
}

/** A place ends with its first line. */
export function createLocator(source: string): Locate {
  const text = source.endsWith('\n') ? source.slice(0, -1) : source;
  const starts = [0];
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) starts.push(at + 1);
  return (span) => {
    const start = Math.min(span.start, text.length);
    const line = lastIndexWhere(starts.length, (i) => starts[i] <= start);
    const lineEnd = (starts[line + 1] ?? text.length + 1) - 1;
    return {
      line: line + 1,
      column: start - starts[line] + 1,
      length: Math.max(1, Math.min(span.end, lineEnd) - start),
    };
  };
}
