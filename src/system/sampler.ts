/** Questions about a model that are answered by evaluating it at a few unremarkable points. */
import { PARAMETER, STATE, TIME, type Distribution, type Instance } from '../model/definition.js';
import { evaluate, evaluator, lookUp } from '../symbolic/evaluate.js';
import { topologicalOrder, mayContain, OPERATIONS, type Node } from '../symbolic/node.js';

/** A prime, so that the times do not all fall on one phase of a model with a round period. */
const POINTS = 7;

/** Spreads evenly over [0, 1), by the reciprocals of the golden and the plastic number. */
const scatter = (a: number, b: number): number => (0.31 + a * 0.6180339887 + b * 0.7548776662 + a * b * 0.137) % 1;

export class ModelSampler {
  /** A typical initial value of each state. */
  readonly initialStates: readonly number[];
  readonly points: readonly (readonly number[])[];
  private readonly samples = new Map<Node, number[]>();

  constructor(private readonly instance: Instance) {
    const { states } = instance.definition;
    this.initialStates = states.map(({ initial }) =>
      'op' in initial ? this.constantValue(initial) : this.typical(initial),
    );
    this.points = Array.from({ length: POINTS }, (_, point) =>
      states.map(({ bounds = [], walls = [] }, i) => {
        const levels = (side: number): number[] =>
          [bounds, walls].flatMap((pair) => (pair.length ? this.constantValue(pair[side]) : []));
        const [lower, upper] = [Math.max(...levels(0)), Math.min(...levels(1))];
        const share = 0.1 + 0.8 * scatter(point, i);
        if (Number.isFinite(upper - lower)) return lower + share * (upper - lower);
        const move = 0.3 * share * (this.initialStates[i] || 1);
        return (
          this.initialStates[i] + (Number.isFinite(upper) ? -Math.abs(move) : lower > -Infinity ? Math.abs(move) : move)
        );
      }),
    );
  }

  /** The value of an expression of parameters. */
  constantValue(node: Node): number {
    return node.op === 'constant' ? node.value : evaluate(node, ({ value }) => this.instance.values[value]);
  }

  timeOf(point: number): number {
    const { times } = this.instance;
    return times[0] + (times[times.length - 1] - times[0]) * ((point + 0.43) / POINTS);
  }

  /** The values of `nodes` at any states and time. Marks and functionals take values that `point` picks. */
  evaluator(nodes: readonly Node[]): (states: readonly number[], t: number, point?: number) => number[] {
    const run = evaluator(nodes);
    return (states, t, point = 0) => run((variable) => this.valueOf(variable, states, t, point));
  }

  /** The values of `node` at each point, with one state held at a given value if asked. */
  sample(node: Node, held?: { state: number; value: number }): number[] {
    const moves = (part: Node): boolean => !!held && mayContain(part, { family: STATE, value: held.state });
    // What the held state does not move is computed once, since a sum over all states is in every equation.
    const moved = new Map<Node, number[]>();
    const homeOf = (part: Node): Map<Node, number[]> => (moves(part) ? moved : this.samples);
    const valuesOf = (part: Node): number[] => homeOf(part).get(part) as number[];
    for (const part of topologicalOrder([node], (other) => other.op === 'data' || homeOf(other).has(other))) {
      const { op, family, value } = part;
      if (op === 'data' || homeOf(part).has(part)) continue;
      const [a, b, c] = part.args.map(valuesOf);
      const at = (states: readonly number[], point: number): number => {
        if (op === 'constant') return value;
        if (family === STATE && value === held?.state) return held.value;
        if (op === 'variable' || op === 'external') return this.valueOf(part, states, this.timeOf(point), point);
        if (op === 'read' || op === 'locate') return lookUp(part, b[point], (entry) => this.constantValue(entry));
        return OPERATIONS[op](a[point], b?.[point], c?.[point]);
      };
      homeOf(part).set(part, this.points.map(at));
    }
    return [...valuesOf(node)];
  }

  private valueOf({ family, value: index }: Node, states: readonly number[], t: number, point: number): number {
    if (family === PARAMETER) return this.instance.values[index];
    if (family === STATE) return states[index];
    return family === TIME ? t : 0.1 + scatter(point, index);
  }

  private typical({ kind, args }: Distribution): number {
    const [a, b] = args.map((arg) => this.constantValue(arg));
    return kind === 'lognormal' ? Math.exp(a) : kind === 'uniform' ? (a + b) / 2 : a;
  }
}
