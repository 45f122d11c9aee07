/** Keeps the user's edited model in the browser's local storage, so that it survives a reload of the page. */
import type { Setup } from '../shared/protocol.js';

const STORAGE_KEY = 'sdegpu.draft';

/** An edited model. Browsers hold drafts from earlier releases, so the names of the fields must not change. */
export interface Draft extends Pick<Setup, 'name' | 'source'> {
  /** Whether the page was showing the draft, as opposed to a bundled model that the user picked after editing. */
  isShown: boolean;
}

/** Returns the saved draft, or undefined if there is none, it is damaged, or storage is unavailable. */
export function loadDraft(): Draft | undefined {
  try {
    const { name, source, isShown } = JSON.parse(localStorage.getItem(STORAGE_KEY) ?? '') as Partial<Draft>;
    return typeof name === 'string' && typeof source === 'string' ? { name, source, isShown: !!isShown } : undefined;
  } catch {
    return undefined;
  }
}

/** Saves a draft, or deletes the saved one if given undefined. Returns false if storage is unavailable or full. */
export function saveDraft(draft: Draft | undefined): boolean {
  try {
    if (draft) localStorage.setItem(STORAGE_KEY, JSON.stringify(draft));
    else localStorage.removeItem(STORAGE_KEY);
    return true;
  } catch {
    return false;
  }
}
