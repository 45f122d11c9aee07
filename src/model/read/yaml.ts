/**
 * Runs the `yaml` package's parser with a limit on nesting, and adds advice to its errors for people who write models.
 */
import { Composer, Lexer, Parser, type CST, type Document, type YAMLError } from 'yaml';
import { LIMITS } from '../limits.js';
import { failAt, type Span } from '../syntax/span.js';
import { ENCODING_ADVICE } from './decode.js';

/** The advice for an expression that YAML mistook for its own syntax. */
export const QUOTING_ADVICE = 'If this is an expression, put it in quotes.';

/** Besides the open lists and maps, the parser's stack holds the document and the current scalar. */
const STACK_OVERHEAD = 2;
/** The longest part of the parser's own message that is quoted. */
const MAX_MESSAGE_LENGTH = 120;
/** The longest part of a faulty line that is examined to choose the advice. */
const MAX_EXAMINED_LENGTH = 200;

const characterAt = (offset: number): Span => ({ start: offset, end: offset + 1 });

/**
 * Returns the concrete syntax tree of the source. The parser is fed one lexeme at a time, so that deep nesting is
 * reported before any recursive stage can overflow the stack. Invalid bytes are an error unless they are in a comment.
 */
function parseTokens(source: string, hasInvalidBytes: boolean): CST.Token[] {
  const parser = new Parser();
  const tokens: CST.Token[] = [];
  let followsComma = false;
  for (const lexeme of new Lexer().lex(source)) {
    const { offset } = parser;
    if (hasInvalidBytes && lexeme.includes('\ufffd') && !lexeme.startsWith('#')) {
      failAt(characterAt(offset + lexeme.indexOf('\ufffd')), `This character is not valid UTF-8. ${ENCODING_ADVICE}`);
    }
    if (followsComma && lexeme === ',')
      failAt(characterAt(offset), 'A value is missing between two commas. Add it, or remove one comma.');
    if (lexeme.trim()) followsComma = lexeme === ',';
    for (const token of parser.next(lexeme)) tokens.push(token);
    if (parser.stack.length > LIMITS.yamlDepth + STACK_OVERHEAD) {
      failAt(
        characterAt(offset),
        `Lists and maps are nested more than ${LIMITS.yamlDepth} deep here. Check the brackets and the indentation.`,
      );
    }
    // Each further stray token would become another error, and only the first error is shown.
    if (tokens.at(-1)?.type === 'error') break;
  }
  return [...tokens, ...parser.end()];
}

/** Guesses the cause of a YAML error from its code and from the line on which it occurred. */
function adviceFor({ code }: YAMLError, line: string): string {
  if (line.startsWith('```')) return 'Remove the lines of backticks, which belong to Markdown.';
  // "dX = \sigma dW"
  if (code === 'BAD_DQ_ESCAPE') return 'Put LaTeX in single quotes, or leave it unquoted.';
  // - {dX = dW}
  if (/^\s*- +[{[|&].*=/.test(line)) return 'Put the equation in single quotes.';
  // sigma:0.2
  if (/^\s*[^\s#:'"]+:[^\s]/.test(line)) return 'Put a space after the colon.';
  // -dX = dW
  if (/^\s*-[^\s-]/.test(line)) return 'Put a space after the dash.';
  // % a comment in another language's syntax
  if (/^\s*(\/\/|%|;)/.test(line)) return 'A comment starts with #.';
  // sigma = 0.2
  if (/^\s*[^\s:=-]+\s*=/.test(line)) return 'Write "name: value", and start each equation with "- ".';
  // alive: !dead
  if (/: +!/.test(line)) return 'To negate, write "not".';
  if (code === 'BLOCK_AS_IMPLICIT_KEY')
    return 'Line up the entries of a section, and quote any text that contains ": ".';
  if (code === 'BAD_INDENT' || code === 'MISSING_CHAR' || code === 'MULTILINE_IMPLICIT_KEY') {
    return 'Check the indentation, and that every bracket and quote is closed.';
  }
  return QUOTING_ADVICE;
}

/**
 * Returns the offset of the first tab before `end` that indents a line. JSON may be indented with tabs, so it has none.
 */
function findIndentingTab(source: string, end: number): number | undefined {
  const isJsonStyle = /^\s*[{[]/.test(source);
  const match = isJsonStyle ? null : /^( *)\t[ \t]*[^\s#]/m.exec(source.slice(0, end));
  return match ? match.index + match[1].length : undefined;
}

function failOnYamlError(error: YAMLError, source: string): never {
  const [start, end] = error.pos;
  const lineStart = start > 0 ? source.lastIndexOf('\n', start - 1) + 1 : 0;
  const lineEnd = `${source}\n`.indexOf('\n', Math.min(start, source.length));
  const tabOffset = findIndentingTab(source, Math.max(lineEnd, end + 1));
  if (tabOffset !== undefined || error.code === 'TAB_AS_INDENT') {
    failAt(characterAt(tabOffset ?? start), 'This line is indented with a tab, which YAML does not allow. Use spaces.');
  }
  const problem = error.message.split('\n')[0].slice(0, MAX_MESSAGE_LENGTH);
  const line = source.slice(lineStart, lineEnd).slice(0, MAX_EXAMINED_LENGTH);
  failAt({ start, end }, `This is not valid YAML: ${problem}. ${adviceFor(error, line)}`);
}

/**
 * Parses a source that holds one YAML document. Every scalar stays a string (YAML's failsafe schema), so `y`, `null`
 * and `true` can be names, and numbers are read by the expression parser.
 */
export function parseYaml(source: string, hasInvalidBytes: boolean): Document.Parsed {
  const composer = new Composer({ schema: 'failsafe', uniqueKeys: false, merge: false, resolveKnownTags: false });
  const [document, ...laterDocuments] = composer.compose(parseTokens(source, hasInvalidBytes), true, source.length);
  if (document.errors.length) failOnYamlError(document.errors[0], source);
  for (const { contents, errors } of laterDocuments) {
    if (errors.length) failOnYamlError(errors[0], source);
    if (!contents || contents.range[0] === contents.range[1]) continue;
    const [start, end] = contents.range;
    failAt(
      { start, end },
      'A second YAML document starts here, but a file can hold only one model. Remove the "---", or split the file.',
    );
  }
  return document;
}
