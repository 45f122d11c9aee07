/** Finds the elements, sums and free indices among an expression's tokens, once for all the copies of its line. */
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import type { Token } from '../syntax/lexer.js';
import { failAt, type Span } from '../syntax/span.js';

export interface Element extends Span {
  readonly kind: 'element';
  readonly family: string;
  readonly subscripts: readonly Template[];
}

export interface Sum extends Span {
  readonly kind: 'sum';
  /** As it was written. */
  readonly text: string;
  readonly term: Template;
  readonly summedIndices: readonly string[];
  readonly freeIndices: readonly string[];
}

export type Template = readonly (Token | Element | Sum)[];

/** What the reader must know of a model's names. */
export interface TemplateNames {
  isIndex(name: string): boolean;
  isDeclared(name: string): boolean;
}

/** Tokens as text, with a space wherever the source has any. */
export const joinTokens = (tokens: readonly Token[]): string =>
  tokens.map(({ text, start }, k) => (k && text && start > tokens[k - 1].end ? ` ${text}` : text)).join('');

/** The indices that no sum binds, in the order of first use. */
export function freeIndices(template: Template, vocabulary: TemplateNames): string[] {
  const names = template.flatMap((part): readonly string[] => {
    if (part.kind === 'element') return part.subscripts.flatMap((inner) => freeIndices(inner, vocabulary));
    return part.kind === 'sum'
      ? part.freeIndices
      : part.kind === 'name' && vocabulary.isIndex(part.text)
        ? [part.text]
        : [];
  });
  return [...new Set(names)];
}

export function readTemplate(tokens: readonly Token[], vocabulary: TemplateNames): Template {
  let at = 0;

  /** What stands between the bracket at hand and its partner, cut at the commas. */
  function enclosed(closing: string, depth: number): Template[] {
    const opening = tokens[at++];
    if (depth > LIMITS.expressionDepth)
      failAt(opening, `This expression is nested more than ${LIMITS.expressionDepth} deep.`);
    const pieces: (Token | Element | Sum)[][] = [[]];
    for (let open = 0; open || tokens[at].text !== closing;) {
      const { kind, text } = tokens[at];
      open += text === '(' ? 1 : text === ')' ? -1 : 0;
      if (kind === 'end' || open < 0)
        failAt(
          opening,
          `This "${opening.text}" is never closed. Close all that is opened in it, and add the "${closing}".`,
        );
      if (text === ',' && !open) {
        pieces.push([]);
        at++;
      } else pieces[pieces.length - 1].push(part(depth + 1));
    }
    at++;
    return pieces;
  }

  function element({ text: family, start }: Token, depth: number): Element {
    const subscripts = enclosed(']', depth);
    const span = { start, end: tokens[at - 1].end };
    if (subscripts.some(({ length }) => !length))
      failAt(span, `A subscript is missing. Write ${family}[i] or ${family}[1].`);
    if (tokens[at].text === '[')
      failAt(tokens[at], `Put all subscripts in one pair of brackets, as in ${family}[i, j].`);
    return { kind: 'element', family, subscripts, ...span };
  }

  function sum({ start }: Token, depth: number): Sum {
    const from = at - 1;
    const [term, ...rest] = enclosed(')', depth);
    const span = { start, end: tokens[at - 1].end };
    const usage = 'Write sum(X[j], j), with the index under "indices", as in "j: 1..n".';
    if (!term.length || !rest.length) failAt(span, `sum takes a term and the index to sum over. ${usage}`);
    const over = rest.map(([index, ...more]) =>
      index?.kind === 'name' && vocabulary.isIndex(index.text) && !more.length
        ? index.text
        : failAt(index ?? span, `Expected an index here. ${usage}`),
    );
    const twice = over.find((index, k) => over.indexOf(index) < k);
    if (twice) failAt(span, `This sums over ${quote(twice)} twice. Use another index for the second.`);
    const free = freeIndices(term, vocabulary).filter((index) => !over.includes(index));
    return {
      kind: 'sum',
      text: joinTokens(tokens.slice(from, at)),
      term,
      summedIndices: over,
      freeIndices: free,
      ...span,
    };
  }

  function part(depth: number): Token | Element | Sum {
    const token = tokens[at++];
    if (token.kind !== 'name') return token;
    if (tokens[at].text === '[') return element(token, depth);
    return token.text === 'sum' && tokens[at].text === '(' && !vocabulary.isDeclared('sum') ? sum(token, depth) : token;
  }

  const parts: (Token | Element | Sum)[] = [];
  while (at < tokens.length) parts.push(part(0));
  return parts;
}
