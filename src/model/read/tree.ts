/**
 * Converts a model's YAML document to a `Tree` of texts, lists and maps, each with its position in the source. Aliases
 * are resolved, and expressions that YAML split at a comma are joined again. All later stages work on this tree.
 */
import { isAlias, isMap, isScalar, type ParsedNode, type YAMLMap, type YAMLSeq } from 'yaml';
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import { failDecimalComma } from '../syntax/decimal-comma.js';
import { joinAtCommas, syntheticText, textOfScalar, type Text } from '../syntax/scalar.js';
import { failAt, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { maskSubscripts, unmaskSubscripts } from './mask-subscripts.js';
import { parseYaml, QUOTING_ADVICE } from './yaml.js';

/** One `key: value` pair of a map. */
export interface Entry {
  /** The text of the key, trimmed and with typeset letters normalised. */
  readonly name: string;
  readonly key: Text;
  readonly value: Tree;
}

/** A node of the document: a scalar, a list or a map. */
export type Tree =
  Text | (Span & ({ kind: 'list'; items: readonly Tree[] } | { kind: 'map'; entries: readonly Entry[] }));

/** The standard YAML tags, such as `!!str`, which are accepted and have no effect. */
const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|null|map|seq)$/;

const isUnquotedText = (tree: Tree | undefined): tree is Text => tree?.kind === 'text' && !tree.quoted;

/** Returns the number of opening parentheses minus the number of closing ones. */
const parenthesisBalance = ({ text }: Text): number => text.split('(').length - text.split(')').length;

/** Throws the error for a key without a value. In `{a: 0,5}`, YAML reads the `5` as such a key. */
function failOnKeyWithoutValue(key: Text, previousValue: Tree | undefined): never {
  if (previousValue?.kind === 'text' && /\d$/.test(previousValue.text) && /^\d/.test(key.text))
    failDecimalComma(previousValue, key);
  if (key.text.includes(':')) failAt(key, `${quote(key.text)} is read as one word. Put a space after the colon.`);
  failAt(key, `${quote(key.text)} has no value. Write "name: value", and put a value that contains commas in quotes.`);
}

class TreeBuilder {
  /** The tree of each anchor so far, and the size that an alias of it adds to the document. */
  private readonly anchors = new Map<string, { tree: Tree; size: number }>();
  /**
   * The size of the document so far with its aliases expanded, as the number of nodes plus the number of characters.
   */
  private expandedSize = 0;

  constructor(private readonly source: string) {}

  build(node: ParsedNode): Tree {
    const span = { start: node.range[0], end: node.range[1] };
    if (isAlias(node)) return this.resolveAlias(node.source, span);
    if (node.tag && !STANDARD_TAG.test(node.tag)) {
      failAt(
        { start: this.source.lastIndexOf('!', span.start), end: span.end },
        'YAML reads a leading "!" as a tag, and a model cannot use tags. To negate, write "not".',
      );
    }
    const sizeBefore = this.expandedSize;
    let tree: Tree;
    if (isScalar(node)) {
      if (typeof node.value === 'string') node.value = unmaskSubscripts(node.value);
      tree = textOfScalar(node, this.source);
      this.expandedSize += tree.text.length;
    } else {
      tree = isMap(node) ? this.buildMap(node, span) : this.buildList(node, span);
    }
    this.expandedSize++;
    if (node.anchor) this.anchors.set(node.anchor, { tree, size: this.expandedSize - sizeBefore });
    return tree;
  }

  private resolveAlias(name: string, span: Span): Tree {
    const anchor = this.anchors.get(name);
    if (!anchor)
      failAt(span, `YAML reads a leading "*" as an alias, and no anchor above has this name. ${QUOTING_ADVICE}`);
    this.expandedSize += anchor.size;
    if (this.expandedSize > LIMITS.size) {
      failAt(
        span,
        'With its aliases written out, the model is larger than the limit of 1 MB. Name repeated parts under "define".',
      );
    }
    return anchor.tree;
  }

  /**
   * Repairs a value that YAML split at a comma, as it does with `normal(0, 1)` inside `{…}` or `[…]`. It joins `first`
   * to the pieces after it until the parentheses balance, and returns the value and the number of pieces that it used.
   */
  private rejoin(first: Tree, pieceAfter: (distance: number) => Tree | undefined): { value: Tree; used: number } {
    if (!isUnquotedText(first)) return { value: first, used: 1 };
    const pieces = [first];
    let balance = parenthesisBalance(first);
    while (balance > 0) {
      const piece = pieceAfter(pieces.length);
      // A piece that lies earlier in the source came from an alias, and does not continue this value.
      if (!isUnquotedText(piece) || piece.start < pieces[pieces.length - 1].end) break;
      pieces.push(piece);
      balance += parenthesisBalance(piece);
    }
    return { value: pieces.length > 1 ? joinAtCommas(pieces, this.source) : first, used: pieces.length };
  }

  private buildList(node: YAMLSeq.Parsed, span: Span): Tree {
    const pieces = node.items.map((item) => this.build(item));
    // Only a flow list, which is one in square brackets, is split at commas.
    if (!node.flow) return { kind: 'list', items: pieces, ...span };
    const items: Tree[] = [];
    let i = 0;
    while (i < pieces.length) {
      const { value, used } = this.rejoin(pieces[i], (distance) => pieces[i + distance]);
      items.push(value);
      i += used;
    }
    return { kind: 'list', items, ...span };
  }

  private buildMap(node: YAMLMap.Parsed, span: Span): Tree {
    const pairs = node.items.map(({ key, value }) => ({
      key: key ? this.build(key) : syntheticText('', span),
      value: value ? this.build(value) : undefined,
    }));
    const entries = new Map<string, Entry>();
    let previousValue: Tree | undefined;
    let i = 0;
    while (i < pairs.length) {
      const { key, value: firstPiece } = pairs[i];
      if (key.kind !== 'text' || !key.text.trim()) failAt(key, 'Expected a name before the colon.');
      if (!firstPiece) failOnKeyWithoutValue(key, previousValue);
      // In `{X: normal(0, 1)}`, YAML reads the piece `1)` as a key without a value.
      const { value, used } = this.rejoin(firstPiece, (distance) => {
        const pair = pairs.at(i + distance);
        return pair?.value ? undefined : pair?.key;
      });
      const name = plainName(key.text.trim());
      if (entries.has(name)) failAt(key, `${quote(name)} is given twice. Remove or rename one of them.`);
      // An empty value has no characters to point at, so errors in it point at its key.
      entries.set(name, { name, key, value: value.start === value.end ? syntheticText('', key) : value });
      previousValue = value;
      i += used;
    }
    return { kind: 'map', entries: [...entries.values()], ...span };
  }
}

/** Parses a model's source. `hasInvalidBytes` says whether decoding replaced any bytes with U+FFFD. */
export function readTree(source: string, hasInvalidBytes: boolean): Tree {
  const { contents } = parseYaml(maskSubscripts(source), hasInvalidBytes);
  return contents ? new TreeBuilder(source).build(contents) : syntheticText('', { start: 0, end: 0 });
}
