/**
 * Parses an indexed expression into a *template*: its tokens, with each element such as `X[i+1]` and each sum such as
 * `sum(X[j], j)` grouped into one part. A line is parsed once, and `scope.ts` fills it in for each value of its
 * indices.
 */
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import type { Token } from '../syntax/lexer.js';
import { failAt, type Span } from '../syntax/span.js';

/** A name with subscripts, such as `A[i, j+1]`. */
export interface Element extends Span {
  readonly kind: 'element';
  /** The name before the bracket. */
  readonly family: string;
  /** The expression of each subscript. */
  readonly subscripts: readonly Template[];
  /** Is set if the family is one of observables, under `derive`. */
  readonly isObservable?: true;
}

/** A sum over one or more indices, such as `sum(A[i, j]*X[j], j)`. */
export interface Sum extends Span {
  readonly kind: 'sum';
  /** The whole sum as it was written. */
  readonly text: string;
  readonly term: Template;
  /** The indices that it runs over: `j` in the example. */
  readonly summedIndices: readonly string[];
  /** The other indices in the term, which take their values from outside the sum: `i` in the example. */
  readonly freeIndices: readonly string[];
}

type Part = Token | Element | Sum;

/** The parts of an expression, in order. */
export type Template = readonly Part[];

/** The questions about a model's names that must be answered to read a template. */
export interface TemplateNames {
  isIndex(name: string): boolean;
  isDeclared(name: string): boolean;
}

const SUM_USAGE = 'Write sum(X[j], j), with the index under "indices", as in "j: 1..n".';

/** Joins the texts of tokens, with one space wherever the source has a gap between them. */
export const joinTokens = (tokens: readonly Token[]): string =>
  tokens.map(({ text, start }, k) => (k > 0 && text && start > tokens[k - 1].end ? ` ${text}` : text)).join('');

/** Returns the indices in a template that are not summed over, in the order of their first use. */
export function freeIndices(template: Template, names: TemplateNames): string[] {
  const indices = template.flatMap((part): readonly string[] => {
    if (part.kind === 'element') return part.subscripts.flatMap((subscript) => freeIndices(subscript, names));
    if (part.kind === 'sum') return part.freeIndices;
    return part.kind === 'name' && names.isIndex(part.text) ? [part.text] : [];
  });
  return [...new Set(indices)];
}

/**
 * Reads a template from tokens in which every operator is written out. They must finish with an `end` token. The
 * template includes that token.
 */
export function readTemplate(tokens: readonly Token[], names: TemplateNames): Template {
  let position = 0;

  /** Reads a bracket such as `[i, j+1]` up to its `closing` bracket, and returns its comma-separated expressions. */
  function readBracket(closing: string, depth: number): Template[] {
    const opening = tokens[position++];
    if (depth > LIMITS.expressionDepth) {
      failAt(
        opening,
        `This expression is nested more than ${LIMITS.expressionDepth} deep. Name parts of it under "define".`,
      );
    }
    const expressions: Part[][] = [[]];
    let openParentheses = 0;
    while (openParentheses > 0 || tokens[position].text !== closing) {
      const { kind, text } = tokens[position];
      if (text === '(') openParentheses++;
      if (text === ')') openParentheses--;
      if (kind === 'end' || openParentheses < 0) {
        failAt(
          opening,
          `This "${opening.text}" is never closed. Close any brackets inside it, and add the "${closing}".`,
        );
      }
      if (text === ',' && openParentheses === 0) {
        expressions.push([]);
        position++;
      } else {
        expressions[expressions.length - 1].push(readPart(depth + 1));
      }
    }
    position++;
    return expressions;
  }

  /** Reads the subscripts of an element such as `A[i, j]`, after its name. */
  function readElement({ text: family, start, isObservable }: Token, depth: number): Element {
    const subscripts = readBracket(']', depth);
    const span = { start, end: tokens[position - 1].end };
    if (subscripts.some(({ length }) => length === 0))
      failAt(span, `A subscript is missing. Write ${family}[i] or ${family}[1].`);
    if (tokens[position].text === '[')
      failAt(tokens[position], `This is a second subscript bracket. Use one pair of brackets, as in ${family}[i, j].`);
    return { kind: 'element', family, subscripts, isObservable, ...span };
  }

  /** Reads the arguments of `sum(w[j]*X[j], j)`, after the word `sum`. */
  function readSum({ start }: Token, depth: number): Sum {
    const firstToken = position - 1;
    const [term, ...indexArguments] = readBracket(')', depth);
    const span = { start, end: tokens[position - 1].end };
    if (!term.length || !indexArguments.length)
      failAt(span, `sum takes a term and the index to sum over. ${SUM_USAGE}`);
    const summedIndices = indexArguments.map((argument) => {
      const [index] = argument;
      if (argument.length === 1 && index.kind === 'name' && names.isIndex(index.text)) return index.text;
      failAt(index ?? span, `Expected an index here. ${SUM_USAGE}`);
    });
    const repeated = summedIndices.find((index, k) => summedIndices.indexOf(index) < k);
    if (repeated) failAt(span, `This sums over ${quote(repeated)} twice. Use another index for the second.`);
    return {
      kind: 'sum',
      text: joinTokens(tokens.slice(firstToken, position)),
      term,
      summedIndices,
      freeIndices: freeIndices(term, names).filter((index) => !summedIndices.includes(index)),
      ...span,
    };
  }

  function readPart(depth: number): Part {
    const token = tokens[position++];
    if (token.kind !== 'name') return token;
    if (tokens[position].text === '[') return readElement(token, depth);
    const isSum = token.text === 'sum' && tokens[position].text === '(' && !names.isDeclared('sum');
    return isSum ? readSum(token, depth) : token;
  }

  const parts: Part[] = [];
  while (position < tokens.length) parts.push(readPart(0));
  return parts;
}
