/** Small DOM helpers for the demo. They insert strings only as text, never as HTML, because a link can supply them. */

/** The font of the labels that are drawn on canvases. */
export const CANVAS_FONT = '12px system-ui, sans-serif';
/** The time for which a download's data stay available, which is ample for the browser to start saving them. */
const DOWNLOAD_LIFETIME_MS = 60_000;

/** Returns the element of index.html that has the given ID. */
export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** Creates an element with the given properties and children. */
export function createElement<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Sets the text of an element. Unchanged text is left in place, so that a screen reader does not announce it again. */
export function setText(id: string, text: string): void {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Returns the colour that styles/theme.css currently assigns to the variable `--name`, in the form #rrggbb. */
export function themeColour(name: string): string {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  // The short form #rgb is expanded by doubling each digit.
  return hex.length === 4 ? hex.replace(/\w/g, '$&$&') : hex;
}

/** Calls `action` whenever the system switches between its light and dark themes. */
export function onThemeChange(action: () => void): void {
  matchMedia('(prefers-color-scheme: dark)').addEventListener('change', action);
}

/** Makes the browser download `text` as a file. */
export function download(fileName: string, mimeType: string, text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: mimeType }));
  createElement('a', { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_LIFETIME_MS);
}
