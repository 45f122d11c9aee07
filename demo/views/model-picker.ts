/** The demo's menu of models, with the name, the buttons and the messages that belong to the user's own models. */
import type { MenuEntry, ModelMenu, ModelStanding } from '../shared/model-menu.js';
import { byId, createElement, setText } from './dom.js';

/** How each kind of model is marked in the menu, and what the page says while it is on display. */
const WORDING: Record<ModelStanding, { suffix: string; note: string }> = {
  bundled: { suffix: '', note: '' },
  linked: { suffix: ' (from a link)', note: 'This model came from a link. Edit it or save a copy to keep it.' },
  saved: { suffix: '', note: '' },
  unsaved: { suffix: ' (not saved)', note: 'This model is not saved.' },
  outdated: {
    suffix: ' (earlier text)',
    note: 'Another tab has changed this model. An edit to the earlier text here becomes a new model.',
  },
  deleted: {
    suffix: ' (deleted)',
    note: 'This model was deleted outside this tab. Edit it or save a copy to keep it.',
  },
};

const UNSAVED_WARNING =
  'The browser\'s storage is full or switched off, so closing this tab will lose the models marked "not saved". ' +
  'Download their text, or delete other models to make room.';

/** The entries that are in the menu, as JSON. The menu is rebuilt only if they change, since that would close it. */
let currentEntries = '';

function createGroup(label: string, entries: readonly MenuEntry[]): HTMLOptGroupElement[] {
  const options = entries.map(({ name, standing, value }) => new Option(name + WORDING[standing].suffix, value));
  return options.length ? [createElement('optgroup', { label }, ...options)] : [];
}

function showEntries(entries: readonly MenuEntry[]): void {
  const json = JSON.stringify(entries);
  if (json === currentEntries) return;
  currentEntries = json;
  const bundled = entries.filter(({ standing }) => standing === 'bundled');
  const others = entries.filter(({ standing }) => standing !== 'bundled');
  byId('model').replaceChildren(...createGroup('Your models', others), ...createGroup('Bundled models', bundled));
}

/** Shows the menu, and those controls that apply to the model on display. */
export function showModelPicker({ entries, selected, hasUnsaved, restorableName, message }: ModelMenu): void {
  const { standing } = selected;
  showEntries(entries);
  byId<HTMLSelectElement>('model').value = selected.value;

  const isOwn = standing === 'saved' || standing === 'unsaved';
  const nameInput = byId<HTMLInputElement>('model-name');
  // A change in another tab must not overwrite a name that is being typed.
  if (nameInput !== document.activeElement) nameInput.value = selected.name;
  byId('model-actions').hidden = standing === 'bundled';
  byId('model-name-label').hidden = !isOwn;
  byId('delete-model').hidden = !isOwn;
  byId('show-latest').hidden = standing !== 'outdated';
  byId('undo-delete').hidden = restorableName === undefined;
  setText('undo-delete', `Restore "${restorableName ?? ''}"`);
  setText('model-note', `${WORDING[standing].note} ${message}`.trim());
  setText('storage-warning', hasUnsaved ? UNSAVED_WARNING : '');
}
