/** Normalises text that was pasted from a PDF, a web page or a word processor, so that it reads like typed text. */

/**
 * The soft hyphen, the zero-width space, the word joiner, the byte-order mark and the controls of writing direction.
 */
const INVISIBLE = /[\u00ad\u200b\u2060\ufeff\p{Bidi_Control}]/gu;
/**
 * A zero-width joiner or non-joiner that is not between two non-ASCII characters. Between two such characters it is
 * kept, because some scripts need it to spell a word.
 */
const STRAY_JOINER = /(?<![^\p{ASCII}])[\u200c\u200d]|[\u200c\u200d](?![^\p{ASCII}])/gu;

function isAscii(text: string): boolean {
  return !/[\u0080-\uffff]/.test(text);
}

/**
 * Combines letters with their accents (Unicode's normal form C). Normalisation takes time quadratic in the length of a
 * run of accents, so a text with a run of 32, which no language has, is left unchanged.
 */
function composeAccents(text: string): string {
  return /\p{M}{32}/u.test(text) ? text : text.normalize('NFC');
}

/**
 * Returns the text with `\n` for every line ending, without invisible characters, and with its accents composed.
 * This is the source that a definition keeps, and every span and column refers to it.
 */
export function plainText(text: string): string {
  const withNewlines = text.replace(/\r\r\n|\r\n?/g, '\n');
  if (isAscii(withNewlines)) return withNewlines;
  return composeAccents(
    withNewlines
      .replace(/[\u0085\u2028\u2029]/g, '\n')
      .replace(INVISIBLE, '')
      .replace(STRAY_JOINER, ''),
  );
}

/** A `name` or `description` line whose value is not wholly in quotes, such as `description: Itô’s “lemma”`. */
const PROSE_LINE = /^(?:name|description): +(?![ "']|[“”„‘’].*[“”‘’] *(?:#.*)?$).*/;
/** The position of a quotation mark where a YAML scalar can start: at the start of a line, or after one of `-:[{,`. */
const QUOTED_SCALAR_START = /(?=["'“”„‘’])(?<=(?:^|[-:[{,])[ \t]*)/;
const IN_STRAIGHT_QUOTES = /"(?:[^"\\]|\\[^])*"|'(?:[^']|'')*'/;
/** Captures text in curly quotes that ends where a YAML scalar can end. */
const IN_CURLY_QUOTES = /([“”„][^“”„"\\\n]*[“”]|[‘’][^‘’'\n]*[‘’])(?=[ \t]*(?:$|[,:\]}#]))/;
/**
 * Captures a scalar in curly quotes. It also matches prose and straight-quoted scalars, without capturing them, so that
 * the search skips over any curly quotes inside those.
 */
const QUOTED_SCALAR = new RegExp(
  `${PROSE_LINE.source}|${QUOTED_SCALAR_START.source}(?:${IN_STRAIGHT_QUOTES.source}|${IN_CURLY_QUOTES.source})`,
  'gm',
);

/**
 * Repairs the characters that YAML's syntax depends on: spaces, the dash that starts a list item, and the quotes around
 * a scalar. For example, `– “dX = dW”` becomes `- "dX = dW"`. Each character is replaced by one, so no offset changes.
 */
export function withPlainPunctuation(source: string): string {
  if (isAscii(source)) return source;
  return source
    .replace(/\p{Zs}/gu, ' ')
    .replace(/^( *)[−–—•](?= )/gm, '$1-')
    .replace(QUOTED_SCALAR, (match, inCurlyQuotes?: string) => {
      if (!inCurlyQuotes) return match;
      const straightQuote = /^[‘’]/.test(inCurlyQuotes) ? "'" : '"';
      return straightQuote + inCurlyQuotes.slice(1, -1) + straightQuote;
    });
}

/**
 * Replaces the micro sign, full-width forms and the styled letters of typeset formulas with ordinary characters.
 * For example, `𝑑𝑋` becomes `dX`.
 */
export function plainName(name: string): string {
  if (isAscii(name)) return name;
  return composeAccents(
    name.replace(/[\u00b5\u210e\uff01-\uff5e\u{1d400}-\u{1d7ff}]/gu, (letter) => letter.normalize('NFKC')),
  );
}

/** Maps each typeset variant of an operator or bracket, such as `×` or `≤`, to the spelling that the lexer emits. */
export const TYPESET_OPERATORS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    '-': '−–—‐‑‒﹣',
    '*': '×·∗⋅∙•\u2062',
    '/': '÷∕⁄',
    '<=': '≤⩽≦',
    '>=': '≥⩾≧',
    '!=': '≠',
    '^': 'ˆ',
    '∘': '○◦',
    '|': '∣',
    '⟨': '〈',
    '⟩': '〉',
  }).flatMap(([plain, typeset]) => [...typeset].map((character) => [character, plain] as const)),
);
