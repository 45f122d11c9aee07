/**
 * Cuts graphs into clusters, which is the first stage of rolling them into loops (see `roll.ts`).
 *
 * A cluster is a connected piece of a graph whose inner nodes are not used anywhere else, so that one iteration of a
 * loop can compute it. Its shape is the piece with its inputs replaced by numbered operands. Clusters with the same
 * shape can share their code. A long sum, product, minimum or maximum is a reduction, and each of its terms is a
 * cluster.
 */
import { constant, variable } from '../build.js';
import { intern, topologicalOrder, type Node, type Operation } from '../node.js';

/**
 * Describes the families (kinds of variable or external function) that need special treatment. Both fields are bit
 * masks.
 */
export interface LeafFamilies {
  /**
   * The variables that never change during a run. Any subgraph that depends on these alone is computed in advance,
   * outside the generated code.
   */
  readonly fixed: number;
  /**
   * The families of externals, such as random draws, whose members are calls of one function that differ only in their
   * index. In a shape the index becomes their first argument, so that the calls can share a loop.
   */
  readonly numbered: number;
}

/**
 * Returns the variable that stands for operand number `index` in a shape. A shape has no other variables, so the family
 * 1 is arbitrary.
 */
export const operand = (index: number): Node => variable(1, index);

/** A piece of a graph. Exactly one of `head`, `reduction` and `output` is set, and says where its value goes. */
export interface Cluster {
  /** The cluster's value as a function of `operand(0)`, `operand(1)` and so on. */
  readonly shape: Node;
  /**
   * Clusters can share a loop if they are of one kind: they have the same shape, types of operands and destination
   * type.
   */
  readonly kind: number;
  /** The inputs. Each is a fixed subgraph, a variable, the head of another cluster, or a reduction. */
  readonly operands: readonly Node[];
  /** The node that the cluster computes for other clusters to use. */
  readonly head?: Node;
  /** The reduction of which the cluster computes one term. */
  readonly reduction?: Node;
  /** The index of the routine's output that the cluster computes. */
  readonly output?: number;
}

/**
 * A sum with fewer terms is not a reduction. No integration method has this many stages, so a sum over stages stays
 * within one cluster.
 */
const MIN_REDUCTION_TERMS = 20;

/** A tree with more nodes than this is cut, so that a long chain of operations falls into equal links. */
const MAX_CLUSTER_NODES = 400;

const ASSOCIATIVE: ReadonlySet<Node['op']> = new Set<Operation>(['add', 'mul', 'min', 'max', 'and', 'or']);
const CHEAP: ReadonlySet<Node['op']> = new Set<Operation>(['add', 'sub', 'mul', 'neg']);

/** The owner of a node that more than one cluster uses. */
const SHARED = -1;

const isFixed = (node: Node, leaves: LeafFamilies): boolean => !(node.families & ~leaves.fixed);
const isLeaf = (node: Node, leaves: LeafFamilies): boolean => node.op === 'variable' || isFixed(node, leaves);

/** The graphs to be cut, and the facts about them that each stage needs. */
interface Analysis {
  readonly outputs: readonly Node[];
  readonly results: readonly Node[];
  readonly leaves: LeafFamilies;
  /** All nodes except the leaves, in topological order. */
  readonly order: readonly Node[];
  readonly useCounts: ReadonlyMap<Node, number>;
  /** Maps the top node of each reduction to its terms. */
  readonly reductions: ReadonlyMap<Node, readonly Node[]>;
}

/**
 * Finds the long chains of one associative operation, and maps the top node of each to its terms from left to right.
 */
function findReductions(order: readonly Node[], useCounts: ReadonlyMap<Node, number>): Map<Node, Node[]> {
  const termCounts = new Map<Node, number>();
  const innerNodes = new Set<Node>();
  for (const node of order.filter(({ op }) => ASSOCIATIVE.has(op))) {
    let termCount = 0;
    for (const arg of node.args) {
      const isInner = arg.op === node.op && useCounts.get(arg) === 1 && termCounts.has(arg);
      if (isInner) innerNodes.add(arg);
      termCount += isInner ? (termCounts.get(arg) as number) : 1;
    }
    termCounts.set(node, termCount);
  }

  const reductions = new Map<Node, Node[]>();
  for (const [top, termCount] of termCounts) {
    if (termCount < MIN_REDUCTION_TERMS || innerNodes.has(top)) continue;
    const terms: Node[] = [];
    const stack = [top];
    while (stack.length) {
      const node = stack.pop() as Node;
      if (node === top || innerNodes.has(node)) stack.push(node.args[1], node.args[0]);
      else terms.push(node);
    }
    reductions.set(top, terms);
  }
  return reductions;
}

/**
 * Chooses the *heads*, the nodes whose values are kept for use outside their own cluster. They are the results, the
 * nodes at which large trees are cut, and the nodes that several clusters use.
 */
function findHeads({ outputs, results, leaves, order, useCounts, reductions }: Analysis): Set<Node> {
  const heads = new Set(results.filter((node) => !isLeaf(node, leaves)));
  const treeSizes = new Map<Node, number>();
  for (const node of order) {
    const size = node.args.reduce((sum, arg) => sum + (treeSizes.get(arg) ?? 0), 1);
    if (size > MAX_CLUSTER_NODES) heads.add(node);
    else if (useCounts.get(node) === 1 && !reductions.has(node)) treeSizes.set(node, size);
  }

  // Working from the top down, a node joins the cluster that has all its uses. If there is none, it becomes a head.
  const owners = new Map<Node, number>();
  let clusterCount = 0;
  const recordUse = (node: Node, user: number): void => {
    const previousOwner = owners.get(node) ?? user;
    owners.set(node, previousOwner === user ? user : SHARED);
  };
  // One cheap operation on a single variable costs no more to compute again than to load, so each user repeats it.
  const isCheapToRepeat = ({ op, args }: Node): boolean =>
    CHEAP.has(op) &&
    args.every((arg) => isLeaf(arg, leaves)) &&
    args.some((arg) => args.length === 1 || isFixed(arg, leaves));
  for (const node of outputs) recordUse(node, clusterCount++);
  for (const node of results) recordUse(node, SHARED);
  for (let i = order.length - 1; i >= 0; i--) {
    const node = order[i];
    const owner = owners.get(node);
    const terms = reductions.get(node);
    if (owner === undefined) {
      // Only the inner nodes of a reduction have no owner. They are never computed.
      heads.delete(node);
    } else if (terms) {
      for (const term of terms) recordUse(term, clusterCount++);
    } else {
      if (owner === SHARED && !isCheapToRepeat(node)) heads.add(node);
      const cluster = heads.has(node) ? clusterCount++ : owner;
      for (const arg of node.args) recordUse(arg, cluster);
    }
  }
  return heads;
}

/** Refers to an argument within a cluster: member i as i, operand i as -1 - i, and a data block as its own node. */
type Reference = number | Node;

/** Extracts the shapes of clusters, and gives equal shapes the same kind. */
class ShapeExtractor {
  private readonly shapesByKey = new Map<string, Pick<Cluster, 'shape' | 'kind'>>();

  /** `isBoundary` tells whether a node is computed outside the clusters that use it. */
  constructor(
    private readonly leaves: LeafFamilies,
    private readonly isBoundary: (node: Node) => boolean,
  ) {}

  /** Describes the cluster that computes `top`. `destination` is `head`, `output` or the operation of a reduction. */
  extract(top: Node, destination: Node['op'] | 'head' | 'output'): Pick<Cluster, 'shape' | 'kind' | 'operands'> {
    const isOperand = (node: Node): boolean => this.isBoundary(node) && !(destination === 'head' && node === top);
    const members = topologicalOrder([top], isOperand).filter((node) => !isOperand(node));
    const operands: Node[] = [];
    const references = new Map(members.map((node, i) => [node, i]));
    // The key spells out the destination, the type of each operand and the arguments of each member.
    let key: string = destination;

    const referenceTo = (node: Node): Reference => {
      if (node.op === 'data') return node;
      if (references.has(node)) return references.get(node) as number;
      key += ` ${this.operandType(node)}`;
      operands.push(node);
      const reference = -operands.length;
      // Two equal fixed values stay separate operands, since they may differ in other clusters of the same shape.
      if (!isFixed(node, this.leaves)) references.set(node, reference);
      return reference;
    };
    const memberArguments = members.map((node) => {
      // Putting the operand second makes a + (b + c) and (b + c) + a one shape. The paths from the top of a sum to each
      // of its terms then all look alike.
      const shouldSwap = ASSOCIATIVE.has(node.op) && isOperand(node.args[0]) && !isOperand(node.args[1]);
      const args = (shouldSwap ? [node.args[1], node.args[0]] : this.argumentsInShape(node)).map(referenceTo);
      const argumentKeys = args.map((arg) => (typeof arg === 'number' ? arg : `#${arg.id}`));
      key += ` ${node.op} ${node.family} ${this.valueInShape(node)} ${argumentKeys.join()}`;
      return args;
    });
    const topReference = referenceTo(top);

    let entry = this.shapesByKey.get(key);
    if (!entry) {
      entry = { shape: this.buildShape(members, memberArguments, topReference), kind: this.shapesByKey.size };
      this.shapesByKey.set(key, entry);
    }
    return { shape: entry.shape, kind: entry.kind, operands };
  }

  private buildShape(members: readonly Node[], memberArguments: readonly Reference[][], top: Reference): Node {
    const built: Node[] = [];
    const resolve = (reference: Reference): Node => {
      if (typeof reference !== 'number') return reference;
      return reference < 0 ? operand(-reference - 1) : built[reference];
    };
    members.forEach((node, i) => {
      built.push(intern(node.op, memberArguments[i].map(resolve), this.valueInShape(node), node.family));
    });
    return resolve(top);
  }

  /** Operands of one type are loaded from the same array. */
  private operandType(node: Node): string {
    if (isFixed(node, this.leaves)) return 'fixed';
    return node.op === 'variable' ? `family${node.family}` : 'computed';
  }

  private argumentsInShape(node: Node): readonly Node[] {
    const isNumbered = node.op === 'external' && node.family & this.leaves.numbered;
    return isNumbered ? [constant(node.value), ...node.args] : node.args;
  }

  private valueInShape(node: Node): number {
    return node.family & this.leaves.numbered ? 0 : node.value;
  }
}

/**
 * Cuts graphs into clusters, and lists each cluster after those that it depends on. Each of `outputs` gets a cluster
 * with its index. Each of `results` becomes the head of a cluster, unless it is a leaf or a reduction.
 */
export function findClusters(outputs: readonly Node[], results: readonly Node[], leaves: LeafFamilies): Cluster[] {
  const graphs = [...outputs, ...results];
  const order = topologicalOrder(graphs, (node) => isLeaf(node, leaves)).filter((node) => !isLeaf(node, leaves));
  const useCounts = new Map<Node, number>();
  const countUse = (node: Node): void => {
    useCounts.set(node, (useCounts.get(node) ?? 0) + 1);
  };
  for (const node of order) node.args.forEach(countUse);
  graphs.forEach(countUse);
  const reductions = findReductions(order, useCounts);
  const heads = findHeads({ outputs, results, leaves, order, useCounts, reductions });

  const shapes = new ShapeExtractor(leaves, (node) => isLeaf(node, leaves) || heads.has(node) || reductions.has(node));
  const clusters: Cluster[] = [];
  for (const node of order) {
    const terms = reductions.get(node);
    if (terms) {
      for (const term of terms) clusters.push({ ...shapes.extract(term, node.op), reduction: node });
    } else if (heads.has(node)) {
      clusters.push({ ...shapes.extract(node, 'head'), head: node });
    }
  }
  outputs.forEach((node, output) => clusters.push({ ...shapes.extract(node, 'output'), output }));
  return clusters;
}
