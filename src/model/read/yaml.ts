/** Runs the YAML parser within limits, and rewords its errors for people who write models. */
import { Composer, Lexer, Parser, type CST, type Document, type YAMLError } from 'yaml';
import { ENCODING_ADVICE } from './decode.js';
import { LIMITS } from '../limits.js';
import { failAt } from '../syntax/span.js';

export const QUOTING_ADVICE = 'If this is an expression, put it in quotes.';

/** Feeds the parser one lexeme at a time, to stop at deep nesting before anything recurses. */
function tokensOf(source: string, damaged: boolean): CST.Token[] {
  const parser = new Parser();
  let afterComma = false;
  const tokens: CST.Token[] = [];
  for (const lexeme of new Lexer().lex(source)) {
    const { offset } = parser;
    if (damaged && lexeme.includes('\ufffd') && !lexeme.startsWith('#')) {
      const start = offset + lexeme.indexOf('\ufffd');
      failAt({ start, end: start + 1 }, `This character is not valid UTF-8. ${ENCODING_ADVICE}`);
    }
    if (afterComma && lexeme === ',')
      failAt({ start: offset, end: offset + 1 }, 'A value is missing between two commas.');
    if (lexeme.trim()) afterComma = lexeme === ',';
    for (const token of parser.next(lexeme)) tokens.push(token);
    // The stack also holds the document and a scalar.
    if (parser.stack.length > LIMITS.yamlDepth + 2) {
      failAt({ start: offset, end: offset + 1 }, `Lists and maps are nested more than ${LIMITS.yamlDepth} deep here.`);
    }
    // Each stray token would become an error of its own, and only the first is shown.
    if (tokens.at(-1)?.type === 'error') break;
  }
  return [...tokens, ...parser.end()];
}

function adviceFor({ code }: YAMLError, line: string): string {
  if (line.startsWith('```')) return 'Remove the lines of backticks, which belong to Markdown.';
  if (code === 'BAD_DQ_ESCAPE') return 'Put LaTeX in single quotes, or in none.';
  if (/^\s*- +[{[|&].*=/.test(line)) return 'Put the equation in single quotes.';
  if (/^\s*[^\s#:'"]+:[^\s]/.test(line)) return 'Put a space after the colon.';
  if (/^\s*-[^\s-]/.test(line)) return 'Put a space after the dash.';
  if (/^\s*(\/\/|%|;)/.test(line)) return 'A comment starts with #.';
  if (/^\s*[^\s:=-]+\s*=/.test(line)) return 'Write "name: value", and start each equation with "- ".';
  if (/: +!/.test(line)) return 'To negate, write "not".';
  if (code === 'BLOCK_AS_IMPLICIT_KEY') return 'Line up the entries of a section, and quote any text that holds ": ".';
  if (code === 'BAD_INDENT' || code === 'MISSING_CHAR' || code === 'MULTILINE_IMPLICIT_KEY') {
    return 'Check the indentation, and that every bracket and quote is closed.';
  }
  return QUOTING_ADVICE;
}

function explain(error: YAMLError, source: string): never {
  const [start, end] = error.pos;
  const lineStart = start > 0 ? source.lastIndexOf('\n', start - 1) + 1 : 0;
  const lineEnd = `${source}\n`.indexOf('\n', Math.min(start, source.length));
  const line = source.slice(lineStart, lineEnd);
  // Tabs may indent JSON, where they cause no error.
  const isFlow = /^\s*[{[]/.test(source);
  const tab = isFlow ? null : /^( *)\t[ \t]*[^\s#]/m.exec(source.slice(0, Math.max(lineEnd, end + 1)));
  if (tab || error.code === 'TAB_AS_INDENT') {
    const at = tab ? tab.index + tab[1].length : start;
    failAt({ start: at, end: at + 1 }, 'This line is indented with a tab, and YAML allows no tabs there. Use spaces.');
  }
  const what = error.message.split('\n')[0].slice(0, 120);
  failAt({ start, end }, `This is not valid YAML: ${what}. ${adviceFor(error, line.slice(0, 200))}`);
}

/** Every scalar stays a string, so `y`, `null` and `true` are names and our own parser reads the numbers. */
export function parseYaml(source: string, damaged: boolean): Document.Parsed {
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false, merge: false, resolveKnownTags: false });
  const [first, ...others] = composer.compose(tokensOf(source, damaged), true, source.length);
  if (first.errors.length) explain(first.errors[0], source);
  for (const { contents, errors } of others) {
    if (errors.length) explain(errors[0], source);
    if (!contents || contents.range[0] === contents.range[1]) continue;
    const [start, end] = contents.range;
    failAt({ start, end }, 'A second YAML document starts here. A file holds one model: remove the "---" or split it.');
  }
  return first;
}
