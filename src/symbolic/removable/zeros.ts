/**
 * Proposes points at which expressions may be zero, by undoing their operations from the outside in. For example,
 * 1 - exp(-(V + 40)/10) gives exp(…) = 1, then -(V + 40)/10 = 0, then V + 40 = 0, and at last V = -40. The points are
 * only candidates, which the caller must test.
 */
import * as g from '../build.js';
import type { Node } from '../node.js';

/** The equation `pivot` = `root`. The pivot is any subexpression, which is then treated as a variable of its own. */
export interface Point {
  readonly pivot: Node;
  readonly root: Node;
}

/** The most equations that one search examines. It is a heuristic limit on the work: a rate function takes about 10. */
const MAX_EQUATIONS = 64;

/** An argument of a node, and a function that builds the value which that argument must have. */
type Solution = readonly [argument: Node, root: () => Node];

function solveProduct(a: Node, b: Node, root: Node): Solution[] {
  if (a !== b || root === g.ZERO) {
    return [
      [a, () => g.div(root, b)],
      [b, () => g.div(root, a)],
    ];
  }
  return root.op === 'constant' ? [1, -1].map((sign) => [a, () => g.mul(sign, g.sqrt(root))]) : [];
}

/** Returns the values of the pivot's arguments at which the pivot may equal the root. */
function solveForArguments({ pivot: { op, args }, root }: Point): Solution[] {
  const [a, b] = args;
  const atZero: Solution = [a, () => g.ZERO];
  switch (op) {
    case 'neg':
      return [[a, () => g.neg(root)]];
    case 'add':
      return [
        [a, () => g.sub(root, b)],
        [b, () => g.sub(root, a)],
      ];
    case 'sub':
      return [
        [a, () => g.add(root, b)],
        [b, () => g.sub(a, root)],
      ];
    case 'mul':
      return solveProduct(a, b, root);
    case 'div':
      return [[a, () => g.mul(root, b)]];
    case 'exp':
      return [atZero, [a, () => g.log(root)]];
    case 'log':
    case 'log10':
      return [[a, () => g.ONE]];
    case 'sqrt':
      return [[a, () => g.mul(root, root)]];
    case 'pow':
      return [
        [b, () => g.ZERO],
        [a, () => g.ONE],
      ];
    case 'patched':
      return [[b, () => root]];
    default:
      // Functions such as sin and atan vanish at 0, and cos and cosh have an extreme there.
      return args.length === 1 ? [atZero] : [];
  }
}

/**
 * Lists the candidates for zeros of `expressions`, with the outermost pivots first. Only the nodes for which
 * `isWorthEntering` is true become pivots.
 */
export function candidateZeros(expressions: readonly Node[], isWorthEntering: (node: Node) => boolean): Point[] {
  const points: Point[] = [];
  const propose = (pivot: Node, buildRoot: () => Node): void => {
    if (points.length === MAX_EQUATIONS || !isWorthEntering(pivot)) return;
    const root = buildRoot();
    if (root.op === 'constant' && !Number.isFinite(root.value)) return;
    if (!points.some((point) => point.pivot === pivot && point.root === root)) points.push({ pivot, root });
  };
  for (const expression of expressions) propose(expression, () => g.ZERO);
  // The loop also visits the points that it adds.
  for (const point of points) for (const solution of solveForArguments(point)) propose(...solution);
  return points;
}
