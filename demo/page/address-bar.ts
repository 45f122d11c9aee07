/**
 * Keeps the page's address true to what is on display. A link in the address decides what a reload shows, so it may
 * stay there only until the user changes something.
 */
import { MAX_LINK_LENGTH } from './link.js';

/** Browsers limit how often a page may change its address, so a link is written only after a pause this long. */
const WRITE_PAUSE_MS = 400;

let writeTimer: number | undefined;

/** Returns the address's fragment without its "#", and cancels any change to it that is still waiting. */
export function takeFragment(): string {
  clearTimeout(writeTimer);
  return location.hash.slice(1);
}

/** Puts a fragment in the address, or removes it if it is empty, without adding an entry to the browser's history. */
export function setFragment(fragment: string): void {
  if (takeFragment() === fragment) return;
  history.replaceState(null, '', location.pathname + location.search + (fragment && `#${fragment}`));
}

/** Puts a fragment in the address once the user pauses. One that is too long to be opened again is left out. */
export function setFragmentSoon(fragment: string): void {
  clearTimeout(writeTimer);
  writeTimer = window.setTimeout(() => setFragment(fragment.length > MAX_LINK_LENGTH ? '' : fragment), WRITE_PAUSE_MS);
}
