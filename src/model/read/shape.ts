/**
 * Accessors that check the shape of a part of the document, such as a text, a list, or a map with known keys, and
 * return its content. In each of them, `expected` completes the error message "Expected …", ideally with an example.
 */
import { formatNames, quote, suggestion } from '../../util/text.js';
import { adviceOnKey } from '../advice.js';
import { assertNoDecimalComma, assertUnambiguousCommas, type Comma } from '../syntax/decimal-comma.js';
import { isName } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { failAt, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import type { Entry, Tree } from './tree.js';

/** A name that the model declares, and the position of the declaration. */
export interface Named {
  readonly name: string;
  readonly span: Span;
}

/** A declared name and its value, which has not been parsed yet. */
export interface NamedValue extends Named {
  readonly value: Tree;
}

/** The most keys that a message about an unknown key lists. It is enough for all the sections of a model. */
const MAX_LISTED_KEYS = 24;

/** Returns whether a value is YAML's null: empty, `~` or `null`, without quotes. */
export function isNull(tree: Tree): boolean {
  return tree.kind === 'text' && !tree.quoted && /^(|~|null|Null|NULL)$/.test(tree.text);
}

function failOnShape(tree: Tree, expected: string): never {
  // YAML reads `sigma:0.2` as one text, and not as a map.
  const lacksSpace = tree.kind === 'text' && /^[^\s:]+:\S/.test(tree.text);
  failAt(tree, `Expected ${expected}.${lacksSpace ? ' Put a space after the colon.' : ''}`);
}

/** Returns the tree as a text, and throws if it is a list or a map. */
export function asText(tree: Tree, expected: string): Text {
  return tree.kind === 'text' ? tree : failOnShape(tree, expected);
}

/** Returns the tree as a valid name, and throws if it is anything else. */
export function asName(tree: Tree, expected: string): string {
  const name = plainName(asText(tree, expected).text.trim());
  if (isName(name)) return name;
  // For `\sigma` or `sigma(t)`, suggest `sigma`.
  const withoutMarkup = name.replace(/\(.*\)$|[\\{}]/g, '');
  const advice = isName(withoutMarkup)
    ? `Write ${withoutMarkup}.`
    : 'A name has letters, digits and "_", and does not start with a digit.';
  failAt(tree, `${quote(name)} cannot be a name. ${advice}`);
}

/** Returns the items of a list. An absent or empty section counts as an empty list. */
export function asList(tree: Tree | undefined, expected: string): readonly Tree[] {
  if (!tree || isNull(tree)) return [];
  return tree.kind === 'list' ? tree.items : failOnShape(tree, expected);
}

/** Returns the commas between neighbouring texts in a list, to be checked for decimal commas. */
export function commasBetween(items: readonly Tree[]): Comma[] {
  return items.slice(1).flatMap((after, i): Comma[] => {
    const before = items[i];
    return before.kind === 'text' && after.kind === 'text' ? [[before, after]] : [];
  });
}

/** Returns the items of a list that must have exactly `length` of them. */
export function asTuple(tree: Tree, length: number, expected: string): readonly Tree[] {
  const items = asList(tree, expected);
  const commas = commasBetween(items);
  if (items.length > length) assertNoDecimalComma(commas);
  if (items.length !== length) failOnShape(tree, expected);
  assertUnambiguousCommas(commas, false);
  return items;
}

/** Returns the entries of a map. An absent or empty section counts as an empty map. */
export function asEntries(tree: Tree | undefined, expected: string): readonly Entry[] {
  if (!tree || isNull(tree)) return [];
  return tree.kind === 'map' ? tree.entries : failOnShape(tree, expected);
}

/** Returns the entries of a map whose keys must be valid names, such as the `parameters` section. */
export function asNamedValues(tree: Tree | undefined, expected: string): NamedValue[] {
  return asEntries(tree, expected).map(({ key, value }) => ({ name: asName(key, 'a name'), span: key, value }));
}

/** Returns a map's values by key. Each of `keys` is optional, and any other key is an error. */
export function asFields<Key extends string>(
  tree: Tree,
  keys: readonly Key[],
  expected: string,
): Partial<Record<Key, Tree>> {
  const fields: Partial<Record<Key, Tree>> = {};
  for (const { name, key, value } of asEntries(tree, expected)) {
    const field = keys.find((candidate) => candidate === name);
    if (!field) {
      const advice =
        adviceOnKey(name, keys) ?? suggestion(name, keys, `The keys here are ${formatNames(keys, MAX_LISTED_KEYS)}.`);
      failAt(key, `Unknown key ${quote(name)}. ${advice}`);
    }
    fields[field] = value;
  }
  return fields;
}

/** Throws at the first item beyond `limit`, if there is one. `pluralNoun` says what the items are, such as "states". */
export function assertAtMost(limit: number, pluralNoun: string, items: readonly Span[]): void {
  if (items.length > limit) failAt(items[limit], `A model may have at most ${limit} ${pluralNoun}. Use fewer of them.`);
}
