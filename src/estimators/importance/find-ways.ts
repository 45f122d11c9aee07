/**
 * Finds the observables that have the same value on nearly all paths, and the ways in which they can differ from it.
 *
 * A few unsteered paths show the usual value of every part of an observable's formula. The formula is then followed
 * inwards to its tests. A product that is usually 0 needs all its factors to be nonzero, and most other formulas change
 * when any of their arguments does. `compile/importance/requirements.ts` says what each outcome of a test requires.
 */
import type { HostServices } from '../../backends/backend.js';
import { modelEvaluator } from '../../backends/state-sample.js';
import { AT_ANY_TIME, type TestOutcome } from '../../compile/importance/measure.js';
import { allOf, anyOf, isTest, testsOf, waysOfTest, type Alternatives } from '../../compile/importance/requirements.js';
import type { Job } from '../../compile/job.js';
import { dependsOnPath, FUNCTIONAL, type Instance } from '../../model/definition.js';
import { isCondition, topologicalOrder, type Node } from '../../symbolic/node.js';
import { percentile } from '../../util/numbers.js';

/** With this many paths, an outcome of probability 1/4 seems to be the usual one about once in 100,000 times. */
const SAMPLE_PATHS = 64;

/** The values of the parts of some observables at the end of a few paths. */
export class UsualValues {
  private readonly instance: Instance;
  private readonly valuesByNode = new Map<Node, number[]>();

  constructor(host: HostServices, job: Job, observables: readonly number[]) {
    this.instance = job.instance;
    const { definition } = job.instance;
    const expressions = observables.map((observable) => definition.observables[observable].expression);
    const graphs = [...expressions, ...definition.functionals.map(({ argument }) => argument)];
    const nodes = topologicalOrder(graphs, ({ op }) => op === 'table').filter(({ op }) => op !== 'data');
    const last = job.times.length - 1;
    const { paths } = host.probe(job, { paths: SAMPLE_PATHS, sampleOutputs: [last] });
    const rows = paths.flatMap(({ samples }) => samples.get(last) ?? []).map(modelEvaluator(job, nodes));
    nodes.forEach((node, i) =>
      this.valuesByNode.set(
        node,
        rows.map((row) => row[i]),
      ),
    );
  }

  /** Returns the median of an observable, which is its usual value if it has one. */
  medianOf(observable: number): number {
    return percentile(this.valuesOf(this.instance.definition.observables[observable].expression), 0.5);
  }

  /** Returns the ways in which an observable can differ from its usual value. Without one, any path does. */
  waysOf(observable: number): Alternatives<TestOutcome> {
    const ways = this.waysToChange(this.instance.definition.observables[observable].expression);
    const distinct = ways.map((way) => [...new Map(way.map((outcome) => [String(outcome), outcome])).values()].sort());
    return distinct.length ? [...new Map(distinct.map((way) => [String(way), way])).values()] : [[]];
  }

  private valuesOf(node: Node): number[] {
    return this.valuesByNode.get(node) ?? [];
  }

  /** Returns the value that a node has on more than half of the paths, if there is one. */
  private usualValue(node: Node): number | undefined {
    const values = this.valuesOf(node);
    const median = percentile(values, 0.5);
    return values.filter((value) => value === median).length > values.length / 2 ? median : undefined;
  }

  private waysOfOutcome(test: Node, outcome: boolean): Alternatives<TestOutcome> {
    const index = testsOf(this.instance.definition).indexOf(test);
    return waysOfTest(this.instance, test, outcome).map((_, way) => [[index, Number(outcome), way]]);
  }

  /** Returns the ways for a node to be nonzero, or with `isNonzero` false, to be 0. */
  private waysToBe(node: Node, isNonzero: boolean): Alternatives<TestOutcome> {
    const { op, args } = node;
    if (!dependsOnPath(node)) return [[]];
    if (op === 'not') return this.waysToBe(args[0], !isNonzero);
    if (op === 'and' || op === 'or' || op === 'mul')
      return ((op !== 'or') === isNonzero ? allOf : anyOf)(args.map((arg) => this.waysToBe(arg, isNonzero)));
    const isCount = node.family === FUNCTIONAL && this.instance.definition.functionals[node.value].kind === 'count';
    if (isCount || (isCondition(node) && isTest(this.instance.definition, node)))
      return this.waysOfOutcome(node, isNonzero);
    return isNonzero && this.usualValue(node) === 0 ? this.waysToChange(node) : [[]];
  }

  private waysToChange(node: Node): Alternatives<TestOutcome> {
    const { op, args } = node;
    const usual = this.usualValue(node);
    if (!dependsOnPath(node)) return [];
    if (usual === undefined) return [[]];
    if (isCondition(node) || (op === 'mul' && usual === 0)) return this.waysToBe(node, !usual);
    if (node.family === FUNCTIONAL) return this.waysToChangeFunctional(node, usual);
    if (op === 'select') {
      const holds = this.valuesOf(args[0]).filter(Boolean).length > SAMPLE_PATHS / 2;
      const [taken, other] = holds ? [args[1], args[2]] : [args[2], args[1]];
      const differs = this.usualValue(other) === usual ? this.waysToChange(other) : [[]];
      return anyOf([
        allOf([this.waysToBe(args[0], !holds), differs]),
        allOf([this.waysToBe(args[0], holds), this.waysToChange(taken)]),
      ]);
    }
    if (op === 'max' || op === 'min') {
      const winner = args.findIndex((arg) => this.usualValue(arg) === usual);
      if (winner < 0) return [[]];
      const otherWins = this.waysOfOutcome(node, (winner === 1) === (op === 'max'));
      return anyOf([otherWins, this.waysToChange(args[winner])]);
    }
    return args.length ? anyOf(args.map((arg) => this.waysToChange(arg))) : [[]];
  }

  private waysToChangeFunctional(node: Node, usual: number): Alternatives<TestOutcome> {
    const { event, kind, argument } = this.instance.definition.functionals[node.value];
    if (event !== undefined) return this.waysOfOutcome(node, kind !== 'count' || !usual);
    // A total, an extreme or an integral of something that is usually constant changes if that does, at any time.
    return this.waysToChange(argument).map((way) =>
      way.map(([test, outcome, index]) => [test, outcome | AT_ANY_TIME, index]),
    );
  }
}
