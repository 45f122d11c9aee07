/** The YAML document as plain texts, lists and maps with positions, its aliases resolved. */
import { isAlias, isMap, isScalar, type ParsedNode, type YAMLMap, type YAMLSeq } from 'yaml';
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import { failDecimalComma } from '../syntax/decimal-comma.js';
import { joinAtCommas, textOfScalar, type Text } from '../syntax/scalar.js';
import { failAt, type Span } from '../syntax/span.js';
import { plainName } from '../syntax/typography.js';
import { maskSubscripts, unmaskSubscripts } from './mask-subscripts.js';
import { parseYaml, QUOTING_ADVICE } from './yaml.js';

export interface Entry {
  readonly name: string;
  readonly key: Text;
  readonly value: Tree;
}

export type Tree =
  Text | (Span & ({ kind: 'list'; items: readonly Tree[] } | { kind: 'map'; entries: readonly Entry[] }));

const HARMLESS_TAG = /^tag:yaml\.org,2002:(str|int|float|null|map|seq)$/;

function nothingAt({ start, end }: Span): Text {
  return { kind: 'text', text: '', quoted: false, start, end, offsetOf: () => start };
}

const isUnquoted = (tree: Tree | undefined): tree is Text => tree?.kind === 'text' && !tree.quoted;
const unclosed = ({ text }: Text): number => text.split('(').length - text.split(')').length;

class TreeBuilder {
  private readonly anchors = new Map<string, { tree: Tree; size: number }>();
  /** Of the document with its aliases written out. */
  private size = 0;

  constructor(private readonly source: string) {}

  build(node: ParsedNode): Tree {
    const span = { start: node.range[0], end: node.range[1] };
    if (isAlias(node)) return this.resolve(node.source, span);
    if (node.tag && !HARMLESS_TAG.test(node.tag)) {
      const start = this.source.lastIndexOf('!', span.start);
      failAt(
        { start, end: span.end },
        'YAML reads a leading "!" as a tag, and models have none. To negate, write "not".',
      );
    }
    if (isScalar(node) && typeof node.value === 'string') node.value = unmaskSubscripts(node.value);
    const before = this.size;
    const tree = isScalar(node)
      ? textOfScalar(node, this.source)
      : isMap(node)
        ? this.map(node, span)
        : this.list(node, span);
    this.size += 1 + (tree.kind === 'text' ? tree.text.length : 0);
    if (node.anchor) this.anchors.set(node.anchor, { tree, size: this.size - before });
    return tree;
  }

  private resolve(name: string, span: Span): Tree {
    const anchor = this.anchors.get(name);
    if (!anchor)
      failAt(span, `YAML reads a leading "*" as an alias, and no anchor above has this name. ${QUOTING_ADVICE}`);
    this.size += anchor.size;
    if (this.size > LIMITS.size)
      failAt(span, 'With its aliases written out, the model is larger than the limit of 1 MB.');
    return anchor.tree;
  }

  /** Inside brackets YAML cuts `normal(0, 1)` at the comma. Gives the mended value, and how many pieces it took. */
  private mend(first: Tree, pieceAfter: (distance: number) => Tree | undefined): [Tree, number] {
    if (!isUnquoted(first)) return [first, 1];
    const pieces = [first];
    for (let open = unclosed(first); open > 0;) {
      const piece = pieceAfter(pieces.length);
      if (!isUnquoted(piece) || piece.start < pieces[pieces.length - 1].end) break;
      pieces.push(piece);
      open += unclosed(piece);
    }
    return [pieces.length > 1 ? joinAtCommas(pieces, this.source) : first, pieces.length];
  }

  private list(node: YAMLSeq.Parsed, span: Span): Tree {
    const pieces = node.items.map((item) => this.build(item));
    const items: Tree[] = [];
    for (let i = 0; i < pieces.length;) {
      const [item, taken] = node.flow ? this.mend(pieces[i], (distance) => pieces[i + distance]) : [pieces[i], 1];
      items.push(item);
      i += taken;
    }
    return { kind: 'list', items, ...span };
  }

  private map(node: YAMLMap.Parsed, span: Span): Tree {
    const pairs = node.items.map(({ key, value }) => ({
      key: key ? this.build(key) : nothingAt(span),
      value: value ? this.build(value) : undefined,
    }));
    const entries = new Map<string, Entry>();
    let previous: Tree | undefined;
    for (let i = 0; i < pairs.length;) {
      const { key, value: first } = pairs[i];
      if (key.kind !== 'text' || !key.text.trim()) failAt(key, 'Expected a name before the colon.');
      if (!first) refuseLoneKey(key, previous);
      const loneKey = (distance: number): Tree | undefined => {
        const pair = pairs.at(i + distance);
        return pair?.value ? undefined : pair?.key;
      };
      const [value, taken] = this.mend(first, loneKey);
      const name = plainName(key.text.trim());
      if (entries.has(name)) failAt(key, `${quote(name)} is given twice. Remove or rename one of them.`);
      entries.set(name, { name, key, value: value.start === value.end ? nothingAt(key) : value });
      previous = value;
      i += taken;
    }
    return { kind: 'map', entries: [...entries.values()], ...span };
  }
}

function refuseLoneKey(key: Text, previous: Tree | undefined): never {
  if (previous?.kind === 'text' && /\d$/.test(previous.text) && /^\d/.test(key.text)) failDecimalComma(previous, key);
  if (key.text.includes(':')) failAt(key, 'Put a space after the colon.');
  failAt(key, `${quote(key.text)} has no value. Write "name: value", and put a value that holds commas in quotes.`);
}

export function readTree(source: string, damaged: boolean): Tree {
  const { contents } = parseYaml(maskSubscripts(source), damaged);
  return contents ? new TreeBuilder(source).build(contents) : nothingAt({ start: 0, end: 0 });
}
