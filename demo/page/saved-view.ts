/**
 * Remembers what a tab shows: which model, with which parameter values, settings and observable. Each tab keeps its
 * view in session storage, for a reload. The latest view of any tab is also in local storage, and a new tab starts from
 * it. Browsers hold these views, so later releases must go on reading the key and the fields.
 */
import type { Setup } from '../shared/protocol.js';
import { hasStrings, type JsonStorage } from './json-storage.js';
import { LinkError, readLink, writeLink } from './link.js';

const VIEW_KEY = 'sdegpu.view';

/** Says where to find a model. Only one that came from a link has its text here, because it is kept nowhere else. */
export type ModelReference =
  | { kind: 'bundled'; name: string }
  | { kind: 'linked'; name: string; source: string }
  | { kind: 'own'; name: string; key: string; id: string };

/** The part of a setup that is not the model. */
export type RunSettings = Omit<Setup, 'name' | 'source'>;

export interface View {
  model: ModelReference;
  settings: RunSettings;
  observable: string;
}

/** Returns a setup without its model. */
export function settingsOf(setup: Setup): RunSettings {
  return Object.fromEntries(Object.entries(setup).filter(([key]) => key !== 'name' && key !== 'source')) as RunSettings;
}

function isModelReference(value: unknown): value is ModelReference {
  if (!hasStrings(value, 'kind', 'name')) return false;
  if (value.kind === 'own') return hasStrings(value, 'key', 'id');
  return value.kind === 'linked' ? hasStrings(value, 'source') : value.kind === 'bundled';
}

/** Returns whether the view was stored. Its settings take the form of a link, so that they are validated like one. */
export function saveView(storage: JsonStorage, { model, settings, observable }: View): boolean {
  const link = writeLink({ name: '', source: '', ...settings }, observable);
  return storage.write(VIEW_KEY, { model, link });
}

/** Returns the stored view, or undefined if there is none or it is damaged. */
export function loadView(storage: JsonStorage): View | undefined {
  const stored = storage.read(VIEW_KEY);
  if (!hasStrings(stored, 'link') || !isModelReference(stored.model)) return undefined;
  try {
    const { setup, observable } = readLink(stored.link, new Map());
    return { model: stored.model, settings: settingsOf(setup), observable };
  } catch (error) {
    if (error instanceof LinkError) return undefined;
    throw error;
  }
}
