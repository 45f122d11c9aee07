/** The model as it was understood, typeset. */
import temml from 'temml';
import type { StatementPart, TypesetRow } from '../../src/report/typeset/model-layout.js';
import { byId, element } from '../dom.js';

let shown = '';

function partOf(part: StatementPart): Element {
  const box = element('span', {}, 'words' in part ? part.words : '');
  if ('words' in part) return box;
  temml.render(`\\displaystyle ${part.tex}`, box, { wrap: 'none' });
  return box.firstElementChild ?? box;
}

export function showUnderstood(rows: readonly TypesetRow[]): void {
  if (shown === (shown = JSON.stringify(rows))) return;
  byId('understood').replaceChildren(
    ...rows.map(({ label, statements }) =>
      element(
        'div',
        {},
        element('dt', {}, label),
        element('dd', {}, ...statements.map((parts) => element('div', {}, ...parts.map(partOf)))),
      ),
    ),
  );
}
