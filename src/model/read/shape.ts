/** Checks that a part of the document is the text, list or map that the format asks for. */
import { formatNames, quote, suggestion } from '../../util/text.js';
import { adviceOnKey } from '../advice.js';
import { assertNoDecimalComma, assertUnambiguousCommas, type Comma } from '../syntax/decimal-comma.js';
import { isName } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { failAt, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import type { Entry, Tree } from './tree.js';

export interface Named {
  readonly name: string;
  readonly span: Span;
}

export function isNull(tree: Tree): boolean {
  return tree.kind === 'text' && !tree.quoted && /^(|~|null|Null|NULL)$/.test(tree.text);
}

/** `expected` completes "Expected …", best with an example. */
function mismatch(tree: Tree, expected: string): never {
  const lacksSpace = tree.kind === 'text' && /^[^\s:]+:\S/.test(tree.text);
  failAt(tree, `Expected ${expected}.${lacksSpace ? ' Put a space after the colon.' : ''}`);
}

export function asText(tree: Tree, expected: string): Text {
  return tree.kind === 'text' ? tree : mismatch(tree, expected);
}

export function asName(tree: Tree, expected: string): string {
  const name = plainName(asText(tree, expected).text.trim());
  if (isName(name)) return name;
  const plain = name.replace(/\(.*\)$|[\\{}]/g, '');
  const advice = isName(plain)
    ? `Write ${plain}.`
    : 'A name has letters, digits and "_", and does not start with a digit.';
  failAt(tree, `${quote(name)} cannot be a name. ${advice}`);
}

/** An absent or empty section is an empty list. */
export function asList(tree: Tree | undefined, expected: string): readonly Tree[] {
  if (!tree || isNull(tree)) return [];
  return tree.kind === 'list' ? tree.items : mismatch(tree, expected);
}

export function commasBetween(items: readonly Tree[]): Comma[] {
  return items.slice(1).flatMap((after, i): Comma[] => {
    const before = items[i];
    return before.kind === 'text' && after.kind === 'text' ? [[before, after]] : [];
  });
}

export function asTuple(tree: Tree, length: number, expected: string): readonly Tree[] {
  const items = asList(tree, expected);
  const commas = commasBetween(items);
  if (items.length > length) assertNoDecimalComma(commas);
  if (items.length !== length) mismatch(tree, expected);
  assertUnambiguousCommas(commas, false);
  return items;
}

/** An absent or empty section is an empty map. */
export function asEntries(tree: Tree | undefined, expected: string): readonly Entry[] {
  if (!tree || isNull(tree)) return [];
  return tree.kind === 'map' ? tree.entries : mismatch(tree, expected);
}

export function asNamedValues(tree: Tree | undefined, expected: string): (Named & { value: Tree })[] {
  return asEntries(tree, expected).map(({ key, value }) => ({ name: asName(key, 'a name'), span: key, value }));
}

export function asFields<Key extends string>(
  tree: Tree,
  keys: readonly Key[],
  expected: string,
): Partial<Record<Key, Tree>> {
  const fields: Partial<Record<Key, Tree>> = {};
  for (const { name, key, value } of asEntries(tree, expected)) {
    const known = keys.find((candidate) => candidate === name);
    if (!known)
      failAt(
        key,
        `Unknown key ${quote(name)}. ${adviceOnKey(name, keys) ?? suggestion(name, keys, `The keys here are ${formatNames(keys, 24)}.`)}`,
      );
    fields[known] = value;
  }
  return fields;
}

export function assertAtMost(limit: number, what: string, spans: readonly Span[]): void {
  if (spans.length > limit) failAt(spans[limit], `A model may have at most ${limit} ${what}.`);
}
