/** Chooses and tidies the names under which the demo keeps the user's models. */

/** A name is cut to this many characters, so that it fits in a menu and in the name of a file. */
const MAX_NAME_LENGTH = 60;
/** The name of a model for which nothing suggests a better one. */
export const UNTITLED = 'untitled';

/** Returns a name on one line, without control characters or outer spaces. It is empty if nothing else remains. */
export function tidyName(name: string): string {
  const line = name.replace(/[\s\p{Cc}]+/gu, ' ').trim();
  return [...line].slice(0, MAX_NAME_LENGTH).join('').trim();
}

/** Returns the value of the `name` key in a model's text, which need not be a valid model, or else `fallback`. */
export function nameInText(source: string, fallback: string): string {
  const value = /^name:[ \t]+["']?([^"'#\n]*)/m.exec(source)?.[1] ?? '';
  return tidyName(value) || fallback;
}

/** Returns `name` if it is free, and otherwise the first free one of "name 2", "name 3" and so on. */
export function freeName(name: string, taken: ReadonlySet<string>): string {
  let candidate = name;
  for (let number = 2; taken.has(candidate); number++) candidate = `${name} ${number}`;
  return candidate;
}
