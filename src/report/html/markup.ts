/**
 * Builds HTML safely for all reports. The `markup` template tag escapes every string that is interpolated into it, so a
 * name from a user's model cannot inject HTML. The rest of the file has the elements that the pages share.
 */
import { sanitiseText } from '../../util/text.js';
import { STYLE } from './style.js';

/** HTML that is trusted, and is inserted without escaping. Never construct one directly from a user's text. */
export class Markup {
  constructor(readonly text: string) {}
}

/** Anything that can be interpolated. `false` and `undefined` give nothing, so `condition && content` can be used. */
export type Content = Markup | string | number | false | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (content === false || content === undefined) return '';
  if (typeof content === 'object') return content.map(render).join('');
  // Line breaks are kept, and all other control characters are replaced.
  const text = String(content).split('\n').map(sanitiseText).join('\n');
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** A template tag that keeps its literal parts as HTML, and escapes each interpolated value that is not `Markup`. */
export function markup(literals: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(literals.reduce((html, literal, i) => html + render(contents[i - 1]) + literal));
}

/** Makes the first letter upper case, for a heading or the start of a sentence. */
export const capitalise = (text: string): string => text[0].toUpperCase() + text.slice(1);

export const paragraph = (text: string): Markup => markup`<p>${text}</p>\n`;

/** Returns a paragraph in small grey print. */
export const note = (text: string): Markup => markup`<p class="note">${text}</p>\n`;

/** Returns a block of preformatted text, such as a command or a model's source. */
export const code = (text: string): Markup => markup`<pre>${text}</pre>\n`;

/** Arranges figures in as many columns as fit the window. */
export const grid = (...figures: Content[]): Markup => markup`<div class="grid">${figures}</div>\n`;

export const section = (title: string, ...body: Content[]): Markup =>
  markup`<section><h2>${title}</h2>\n${body}</section>\n`;

/** Returns a highlighted paragraph, whose colour depends on `kind`. */
export const notice = (kind: 'pass' | 'fail' | 'warning', text: string): Markup =>
  markup`<p class="notice ${kind}">${text}</p>\n`;

/** The CSS classes of the cells in a column of verdicts, by the cell's text. */
const VERDICT_CLASSES = new Map([
  ['pass', 'pass'],
  ['FAIL', 'fail'],
  ['Verdict', 'verdict'],
]);

/**
 * Returns a table whose first row is the header. The first `textColumns` columns are left-aligned text. The others are
 * right-aligned numbers or verdicts, and a negative number in them gets a typographic minus sign.
 */
export function table([header, ...rows]: readonly (readonly string[])[], textColumns = 1): Markup {
  const classOf = (text: string, column: number): string =>
    column < textColumns ? 'word' : (VERDICT_CLASSES.get(text) ?? 'number');
  const bodyCell = (text: string, column: number): Markup => {
    const shown = column < textColumns ? text : text.replace(/^-(?=\d)/, '−');
    return markup`<td class="${classOf(text, column)}">${shown}</td>`;
  };
  const headerCells = header.map((text, column) => markup`<th class="${classOf(text, column)}">${text}</th>`);
  const body = rows.map((row) => markup`<tr>${row.map(bodyCell)}</tr>\n`);
  return markup`<div class="scroll"><table><thead><tr>${headerCells}</tr></thead><tbody>${body}</tbody></table></div>\n`;
}

/**
 * Returns a complete HTML document. Its content security policy forbids scripts and network requests. `version` is the
 * version of sdegpu that computed the result.
 */
export function page(title: string, version: string, ...body: Content[]): string {
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title>
<style>${new Markup(STYLE)}</style>
</head>
<body>
<h1>${title}</h1>
${body}<footer>Computed by sdegpu ${version}.</footer>
</body>
</html>
`.text;
}
