/** Reads and writes JSON in the browser's local or session storage, which may be full, forbidden or damaged. */

/** The part of the browser's `Storage` that the demo uses. */
export type WebStorage = Pick<Storage, 'length' | 'key' | 'getItem' | 'setItem' | 'removeItem'>;

/** A storage area whose methods never throw. One that is unavailable appears to be empty and to have no room. */
export class JsonStorage {
  /** Takes a function, because a browser that forbids storage throws as soon as `localStorage` is evaluated. */
  constructor(private readonly area: () => WebStorage) {}

  keys(): string[] {
    try {
      const area = this.area();
      return Array.from({ length: area.length }, (_, i) => area.key(i) ?? '');
    } catch {
      return [];
    }
  }

  /** Returns the stored value, or undefined if there is none or it is not JSON. */
  read(key: string): unknown {
    try {
      return JSON.parse(this.area().getItem(key) ?? '');
    } catch {
      return undefined;
    }
  }

  /** Returns whether the value was stored. If it was not, the key keeps its previous value. */
  write(key: string, value: unknown): boolean {
    try {
      this.area().setItem(key, JSON.stringify(value));
      return true;
    } catch {
      return false;
    }
  }

  remove(key: string): void {
    try {
      this.area().removeItem(key);
    } catch {
      // Storage that is unavailable has nothing to remove.
    }
  }
}

/** Returns whether a value that was read from storage is an object with a string in each of the given fields. */
export function hasStrings<Field extends string>(
  value: unknown,
  ...fields: Field[]
): value is Record<Field, string> & Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return fields.every((field) => typeof (value as Record<string, unknown>)[field] === 'string');
}
