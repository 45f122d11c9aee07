/**
 * Renders the typeset model at the top of an HTML report. Temml converts the LaTeX to MathML, which browsers display
 * natively, so the page needs no script and no font file.
 */
import temml from 'temml';
import type { Definition } from '../../model/definition.js';
import { typesetModel, type StatementPart } from '../typeset/model-layout.js';
import { Markup, markup } from './markup.js';

function renderPart(part: StatementPart): Markup {
  if ('tex' in part) return new Markup(temml.renderToString(`\\displaystyle ${part.tex}`, { wrap: 'none' }));
  return markup`<span>${part.words}</span>`;
}

/** Returns the model as an HTML description list, with one entry for its equations, one for its start, and so on. */
export function modelBlock(definition: Definition): Markup {
  const entries = typesetModel(definition).map(({ label, statements }) => {
    const rendered = statements.map((parts) => markup`<div>${parts.map(renderPart)}</div>`);
    return markup`<dt>${label}</dt><dd>${rendered}</dd>\n`;
  });
  return markup`<dl class="model">${entries}</dl>\n`;
}
