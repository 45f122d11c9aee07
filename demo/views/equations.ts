/** Typesets the model in the demo as the parser understood it, so that the user can check it against their intent. */
import temml from 'temml';
import type { StatementPart, TypesetRow } from '../../src/report/typeset/model-layout.js';
import { byId, createElement } from './dom.js';

/** The rows that are on display, as JSON. Comparing with it avoids typesetting the same model for every run. */
let currentRows = '';

/** Renders one part of a statement: plain words as text, and TeX as MathML. */
function renderPart(part: StatementPart): Element {
  if ('words' in part) return createElement('span', {}, part.words);
  const container = createElement('span');
  temml.render(`\\displaystyle ${part.tex}`, container, { wrap: 'none' });
  return container.firstElementChild ?? container;
}

/** Renders a row as an entry of a description list, with the row's label as the term. */
function renderRow({ label, statements }: TypesetRow): Element {
  const lines = statements.map((parts) => createElement('div', {}, ...parts.map(renderPart)));
  return createElement('div', {}, createElement('dt', {}, label), createElement('dd', {}, ...lines));
}

/** Shows a model's typeset rows, unless they are already on display. */
export function showEquations(rows: readonly TypesetRow[]): void {
  const json = JSON.stringify(rows);
  if (json === currentRows) return;
  currentRows = json;
  byId('understood').replaceChildren(...rows.map(renderRow));
}
