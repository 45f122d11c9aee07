/**
 * A multirate method for models with fast Gaussian factors, such as a volatility that is a function of
 * Ornstein-Uhlenbeck processes. The linear block (`system/linear-block.ts`) takes the substeps of `block-substeps.ts`,
 * which give it the right joint distribution with the Brownian increments however many relaxation times a step spans.
 *
 * All other components take one step of `qe`, with the block as a given input. Their coefficients use it as follows:
 *
 * - A noise coefficient uses the block at the start of the step, as an Itô integral does.
 * - A term of a drift that is linear in the block uses the block's time average over the step.
 * - Any other term is averaged between the two ends of the step, where the block has its true distribution. If the
 *   component's noise depends on the block too, the term is taken at the start, so that a price stays a martingale.
 *
 * A nonlinear function of a point between the ends, or of the time average, would be wrong: a fast variable has a
 * smaller variance there.
 */
import { dependsOnPath, STATE, time } from '../model/definition.js';
import * as g from '../symbolic/build.js';
import { fold, topologicalOrder, type Node } from '../symbolic/node.js';
import { weightedNoiseSum } from '../system/calculus.js';
import { linearBlockOf } from '../system/linear-block.js';
import { isDiscontinuous } from '../system/structure.js';
import type { Component, PointEvaluator, System } from '../system/system.js';
import { advanceBlock, blockEliminationOrder, type BlockStep } from './block-substeps.js';
import type { Method, Stage, Step, StepOutcome } from './method.js';
import { mapCoefficients } from './noise-expansion.js';
import { qe } from './qe.js';

/**
 * The family (kind of variable) of the placeholders in rewritten equations. They never leave this file, and the bit is
 * far above those of `model/definition.ts` and `compile/variables.ts`.
 */
const PLACEHOLDER = 1 << 30;

/** Rewrites the model's equations with the block as an input that is constant over one step. */
class BlockAsInput {
  /** The system's components with their rewritten equations. Those of the block do not move. */
  readonly components: readonly Component[];
  /** Maps the placeholders in those equations to their values in this step. */
  private readonly values = new Map<Node, Node>();
  private readonly isUsedBy: (expression: Node) => boolean;
  /** Each of these maps replaces the block's states and the time by their values at one end, or by their averages. */
  private readonly atStart = new Map<Node, Node>();
  private readonly atEnd = new Map<Node, Node>();
  private readonly averages = new Map<Node, Node>();

  constructor(step: Step, block: BlockStep) {
    const { system, y } = step;
    const { indices, isUsedBy } = linearBlockOf(system);
    this.isUsedBy = isUsedBy;
    // A stage already holds the block at its start. The time is fixed with it, because a coefficient such as
    // exp(Y - Var Y(t)/2) has the right mean only if the two belong together.
    this.atStart.set(time, this.placeholder(step.clampedStage(y, 0, false).at(time)));
    this.atEnd.set(time, this.placeholder(step.clampedStage(y, 1, false).at(time)));
    for (const [position, i] of indices.entries()) {
      const { variable } = system.components[i];
      this.atEnd.set(variable, this.placeholder(g.add(y[i], block.changes[position])));
      this.averages.set(variable, this.placeholder(block.averages[position]));
    }
    // A switch such as t > 1 is constant within a step, and is recognised by its form, so it must stay as it is.
    const coefficients = system.components.flatMap(({ itoDrift, diffusion }) => [itoDrift, ...diffusion.values()]);
    for (const node of topologicalOrder(coefficients)) {
      if (!isDiscontinuous(node) || dependsOnPath(node)) continue;
      this.atStart.set(node, node);
      this.atEnd.set(node, node);
    }
    this.components = system.components.map((component) => this.rewrite(component));
  }

  /** Returns a stage at which the rewritten equations are evaluated in place of the model's. */
  adapt(stage: Stage): Stage {
    const { components } = this;
    const at: PointEvaluator = (expression) => g.replace(stage.at(expression), this.values);
    return {
      ...stage,
      at,
      itoDrift: () => components.map(({ itoDrift }) => at(itoDrift)),
      noise: (weights) => components.map(({ diffusion }) => weightedNoiseSum(mapCoefficients(diffusion, at), weights)),
    };
  }

  /** Returns a variable that stands for `value` in the model's equations, where a stage would alter `value` itself. */
  private placeholder(value: Node): Node {
    const variable = g.variable(PLACEHOLDER, this.values.size);
    this.values.set(variable, value);
    return variable;
  }

  private rewrite(component: Component): Component {
    const { variable, itoDrift, diffusion, variance } = component;
    if (this.isUsedBy(variable)) return { ...component, itoDrift: g.ZERO, diffusion: new Map(), variance: g.ZERO };
    const fixAtStart = (term: Node): Node => (this.isUsedBy(term) ? g.replace(term, this.atStart) : term);
    const averageOfEnds = (term: Node): Node => g.mul(0.5, g.add(fixAtStart(term), g.replace(term, this.atEnd)));
    return {
      ...component,
      itoDrift: this.averageDrift(itoDrift, this.isUsedBy(variance) ? fixAtStart : averageOfEnds),
      diffusion: mapCoefficients(diffusion, fixAtStart),
      variance: fixAtStart(variance),
    };
  }

  /** Replaces the block's states by their averages where a drift is linear in them, and other terms by `estimate`. */
  private averageDrift(drift: Node, estimate: (term: Node) => Node): Node {
    const { isUsedBy } = this;
    const isLinearOperation = ({ op, args }: Node): boolean => {
      if (op === 'mul') return !args.every(isUsedBy);
      return op === 'div' ? !isUsedBy(args[1]) : /^(add|sub|neg)$/.test(op);
    };
    const visit = (node: Node, args: Node[]): Node => {
      if (!isUsedBy(node)) return node;
      if (node.family === STATE) return this.averages.get(node) as Node;
      return isLinearOperation(node) ? g.rebuild(node, args) : estimate(node);
    };
    return fold([drift], visit, (node) => !isUsedBy(node) || !isLinearOperation(node))[0];
  }
}

function multirateStep(step: Step): StepOutcome {
  const block = advanceBlock(step);
  const input = new BlockAsInput(step, block);
  const outcome = qe.step({
    ...step,
    system: { ...step.system, components: input.components },
    stage: (y, elapsed) => input.adapt(step.stage(y, elapsed)),
    clampedStage: (y, elapsed, checkDomain) => input.adapt(step.clampedStage(y, elapsed, checkDomain)),
  });
  const changes = [...outcome.changes];
  for (const [position, i] of linearBlockOf(step.system).indices.entries()) changes[i] = block.changes[position];
  return { changes, exactValues: outcome.exactValues };
}

function unsupportedReason(system: System): string | undefined {
  if (!linearBlockOf(system).indices.length) return 'no state has a linear drift and additive noise';
  if (system.poles.length) return 'a drift has a pole';
  return blockEliminationOrder(system) ? undefined : 'too many states are coupled to each other for an implicit step';
}

/**
 * The method takes fixed steps. A step length that depended on a fast variable would weight its values unevenly, and
 * so bias every time average.
 */
export const multirate: Method = {
  name: 'multirate',
  form: 'ito',
  adaptive: false,
  usesLogarithms: true,
  orders: { additive: [1, 1], commuting: [0.5, 1], general: [0.5, 1] },
  driftOrder: 2,
  fastVariables: 'at once',
  needsExtraNormals: true,
  unsupportedReason,
  step: multirateStep,
};
