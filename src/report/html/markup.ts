/** HTML in which every interpolated string is text, and the parts that all reports share. */
import { sanitiseText } from '../../util/text.js';
import { STYLE } from './style.js';

export class Markup {
  constructor(readonly text: string) {}
}

export type Content = Markup | string | number | false | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (content === false || content === undefined) return '';
  if (typeof content === 'object') return content.map(render).join('');
  const text = String(content).split('\n').map(sanitiseText).join('\n');
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function markup(parts: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(parts.reduce((text, part, i) => text + render(contents[i - 1]) + part));
}

export const paragraph = (text: string): Markup => markup`<p>${text}</p>\n`;
export const code = (text: string): Markup => markup`<pre>${text}</pre>\n`;
export const grid = (...figures: Content[]): Markup => markup`<div class="grid">${figures}</div>\n`;
export const section = (title: string, ...body: Content[]): Markup =>
  markup`<section><h2>${title}</h2>\n${body}</section>\n`;
export const notice = (kind: 'pass' | 'fail' | 'warning', text: string): Markup =>
  markup`<p class="notice ${kind}">${text}</p>\n`;

const VERDICT_CLASSES = new Map([
  ['pass', 'pass'],
  ['FAIL', 'fail'],
  ['Verdict', 'verdict'],
]);

/** The first row is the head. The first `words` columns are text, and the rest numbers. */
export function table([head, ...rows]: readonly (readonly string[])[], words = 1): Markup {
  const kind = (text: string, i: number): string => (i < words ? 'word' : (VERDICT_CLASSES.get(text) ?? 'number'));
  const cell = (text: string, i: number): Markup =>
    markup`<td class="${kind(text, i)}">${i < words ? text : text.replace(/^-(?=\d)/, '−')}</td>`;
  const heads = head.map((text, i) => markup`<th class="${kind(text, i)}">${text}</th>`);
  const body = rows.map((row) => markup`<tr>${row.map(cell)}</tr>\n`);
  return markup`<div class="scroll"><table><thead><tr>${heads}</tr></thead><tbody>${body}</tbody></table></div>\n`;
}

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
