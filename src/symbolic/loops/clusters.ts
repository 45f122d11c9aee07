/** Cuts graphs into clusters: the pieces that one turn of a loop can compute. Clusters of one shape share their code. */
import { constant, variable } from '../build.js';
import { topologicalOrder, intern, type Node, type Operation } from '../node.js';

/** What the graphs are made of. */
export interface LeafFamilies {
  /** The families of the variables that never change. A node with no other is a number, which the host computes. */
  readonly fixed: number;
  /** The families of the externals that differ only in a number. It becomes their first argument. */
  readonly numbered: number;
}

/** The variables of a shape. */
export const operand = (index: number): Node => variable(1, index);

export interface Cluster {
  /** Its value, of `operand(0)` and so on. */
  readonly shape: Node;
  /** The same for all clusters that a loop can hold: those of one shape, kinds of operands and purpose. */
  readonly kind: number;
  /** Numbers, variables, the heads of other clusters, and reductions. */
  readonly operands: readonly Node[];
  /** Its value is that of the node `head`, or a term of `reduction`, or it goes to the place `output`. */
  readonly head?: Node;
  readonly reduction?: Node;
  readonly output?: number;
}

/** With fewer terms a sum stays in one piece. No method adds up as many stages. */
const FEWEST_TERMS = 20;
/** A larger tree is cut, so that a long chain falls into equal links. */
const MOST_NODES = 400;

const ASSOCIATIVE: ReadonlySet<Node['op']> = new Set<Operation>(['add', 'mul', 'min', 'max', 'and', 'or']);
const CHEAP: ReadonlySet<Node['op']> = new Set<Operation>(['add', 'sub', 'mul', 'neg']);

/** The long sums, products and extremes in `order`, each with its terms. */
function findReductions(order: readonly Node[], uses: ReadonlyMap<Node, number>): Map<Node, Node[]> {
  const sizes = new Map<Node, number>();
  const links = new Set<Node>();
  for (const node of order.filter(({ op }) => ASSOCIATIVE.has(op))) {
    let size = 0;
    for (const arg of node.args) {
      const isLink = arg.op === node.op && uses.get(arg) === 1 && sizes.has(arg);
      if (isLink) links.add(arg);
      size += isLink ? (sizes.get(arg) as number) : 1;
    }
    sizes.set(node, size);
  }
  const reductions = new Map<Node, Node[]>();
  for (const [top, size] of sizes) {
    if (size < FEWEST_TERMS || links.has(top)) continue;
    const terms: Node[] = [];
    for (let stack = [top], node; (node = stack.pop());) {
      if (node === top || links.has(node)) stack.push(node.args[1], node.args[0]);
      else terms.push(node);
    }
    reductions.set(top, terms);
  }
  return reductions;
}

/** Each cluster comes after those that it needs. `results` are kept as nodes, and `outputs` go to their places. */
export function findClusters(outputs: readonly Node[], results: readonly Node[], leaves: LeafFamilies): Cluster[] {
  const isNumber = (node: Node): boolean => !(node.families & ~leaves.fixed);
  const isLeaf = (node: Node): boolean => node.op === 'variable' || isNumber(node);
  const order = topologicalOrder([...outputs, ...results], isLeaf).filter((node) => !isLeaf(node));
  const uses = new Map<Node, number>();
  const use = (node: Node): unknown => uses.set(node, (uses.get(node) ?? 0) + 1);
  for (const node of order) node.args.forEach(use);
  for (const node of [...outputs, ...results]) use(node);
  const reductions = findReductions(order, uses);

  const heads = new Set(results.filter((node) => !isLeaf(node)));
  const sizes = new Map<Node, number>();
  for (const node of order) {
    const size = node.args.reduce((sum, arg) => sum + (sizes.get(arg) ?? 0), 1);
    if (size > MOST_NODES) heads.add(node);
    else if (uses.get(node) === 1 && !reductions.has(node)) sizes.set(node, size);
  }

  // A node belongs to the cluster that holds all its uses, and otherwise heads one of its own.
  const SEVERAL = -1;
  const owners = new Map<Node, number>();
  let count = 0;
  const claim = (node: Node, owner: number): unknown =>
    owners.set(node, (owners.get(node) ?? owner) === owner ? owner : SEVERAL);
  // To compute it again costs no more than to fetch it.
  const isRepeatable = ({ op, args }: Node): boolean =>
    CHEAP.has(op) && args.every(isLeaf) && args.some((arg) => args.length === 1 || isNumber(arg));
  for (const node of outputs) claim(node, count++);
  for (const node of results) claim(node, SEVERAL);
  for (let i = order.length; i--;) {
    const node = order[i];
    let owner = owners.get(node);
    const terms = reductions.get(node);
    // Only the links of a reduction have no owner.
    if (owner === undefined) heads.delete(node);
    else if (terms) for (const term of terms) claim(term, count++);
    else {
      if (owner === SEVERAL && !isRepeatable(node)) heads.add(node);
      if (heads.has(node)) owner = count++;
      for (const arg of node.args) claim(arg, owner);
    }
  }

  const kinds = new Map<string, Pick<Cluster, 'shape' | 'kind'>>();
  const isOutside = (node: Node): boolean => isLeaf(node) || heads.has(node) || reductions.has(node);
  const argumentsOf = (node: Node): readonly Node[] =>
    node.op === 'external' && node.family & leaves.numbered ? [constant(node.value), ...node.args] : node.args;
  const ownValue = (node: Node): number => (node.family & leaves.numbered ? 0 : node.value);

  const cluster = (top: Node, purpose: string, isHead = false): Pick<Cluster, 'shape' | 'kind' | 'operands'> => {
    const isOperand = (node: Node): boolean => isOutside(node) && !(isHead && node === top);
    const members = topologicalOrder([top], isOperand).filter((node) => !isOperand(node));
    const operands: Node[] = [];
    // Members count up from 0, and operands down from -1. A block stays in the shape.
    // Equal numbers stay apart, being equal only by chance.
    const places = new Map(members.map((node, i) => [node, i]));
    let key = purpose;
    const placeOf = (node: Node): number | Node => {
      if (node.op === 'data') return node;
      if (places.has(node)) return places.get(node) as number;
      key += isNumber(node) ? ' n' : node.op === 'variable' ? ` v${node.family}` : ' h';
      const place = -operands.push(node);
      if (!isNumber(node)) places.set(node, place);
      return place;
    };
    const wiring = members.map((node) => {
      // The ways down a sum to each of its terms differ only in their turns to the left and the right.
      const swaps = ASSOCIATIVE.has(node.op) && isOperand(node.args[0]) && !isOperand(node.args[1]);
      const args = (swaps ? [node.args[1], node.args[0]] : argumentsOf(node)).map(placeOf);
      key += ` ${node.op} ${node.family} ${ownValue(node)} ${args.map((arg) => (typeof arg === 'number' ? arg : `#${arg.id}`)).join()}`;
      return args;
    });
    const last = placeOf(top);
    let known = kinds.get(key);
    if (!known) {
      const built: Node[] = [];
      const at = (place: number | Node): Node =>
        typeof place !== 'number' ? place : place < 0 ? operand(-place - 1) : built[place];
      members.forEach((node, i) => built.push(intern(node.op, wiring[i].map(at), ownValue(node), node.family)));
      kinds.set(key, (known = { shape: at(last), kind: kinds.size }));
    }
    return { shape: known.shape, kind: known.kind, operands };
  };

  const clusters: Cluster[] = [];
  for (const node of order) {
    const terms = reductions.get(node);
    if (terms) for (const term of terms) clusters.push({ ...cluster(term, node.op), reduction: node });
    else if (heads.has(node)) clusters.push({ ...cluster(node, 'head', true), head: node });
  }
  outputs.forEach((node, output) => clusters.push({ ...cluster(node, 'output'), output }));
  return clusters;
}
