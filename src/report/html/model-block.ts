/** The typeset model at the top of a page. Browsers draw MathML themselves, so it needs no script and no font file. */
import temml from 'temml';
import type { Definition } from '../../model/definition.js';
import { typesetModel, type StatementPart } from '../typeset/model-layout.js';
import { Markup, markup } from './markup.js';

const partOf = (part: StatementPart): Markup =>
  'tex' in part
    ? new Markup(temml.renderToString(`\\displaystyle ${part.tex}`, { wrap: 'none' }))
    : markup`<span>${part.words}</span>`;

export function modelBlock(definition: Definition): Markup {
  const rows = typesetModel(definition).map(
    ({ label, statements }) =>
      markup`<dt>${label}</dt><dd>${statements.map((parts) => markup`<div>${parts.map(partOf)}</div>`)}</dd>\n`,
  );
  return markup`<dl class="model">${rows}</dl>\n`;
}
