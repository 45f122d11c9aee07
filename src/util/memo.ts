/** Caches values that are derived from an object, without adding fields to the object or keeping it alive. */

const caches = new WeakMap<object, Map<string, unknown>>();

/**
 * Calls `build` the first time for this `owner` and `key`, and afterwards returns the same value for as long as `owner`
 * lives. A key that is not a string is compared by its JSON text.
 */
export function once<T>(owner: object, key: unknown, build: () => T): T {
  let cache = caches.get(owner);
  if (!cache) {
    cache = new Map<string, unknown>();
    caches.set(owner, cache);
  }
  const keyText = typeof key === 'string' ? key : JSON.stringify(key);
  if (!cache.has(keyText)) cache.set(keyText, build());
  return cache.get(keyText) as T;
}

/** Returns an owner for `once` that stands for two objects together, and lives for as long as both do. */
export function pairOf(first: object, second: object): object {
  const pairs = once(first, 'pairs', () => new WeakMap<object, object>());
  if (!pairs.has(second)) pairs.set(second, {});
  return pairs.get(second) as object;
}
