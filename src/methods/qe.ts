/**
 * Andersen's quadratic-exponential (QE) scheme (2008), generalised from the Heston model to any model.
 *
 * A factor is a state whose noise vanishes at its bounds, like the variance in the Heston model. Its new value is drawn
 * within those bounds, from a distribution with its conditional mean and variance (see `qe-factor.ts`). Both moments
 * are exact for a square-root process.
 *
 * Every other state takes an exponential Heun step, which integrates exactly the part of its drift that is linear in
 * the state itself. Where its noise is correlated with a factor's noise, that part is inferred from the factor's actual
 * change.
 *
 * A component is a state or an integral along the path. Its coordinate y is that quantity itself or its logarithm, and
 * a stage is the model's coefficients at one point of the step. `exprel(z)` is (e^z - 1)/z.
 */
import { dependsOnlyOnParameters, PARAMETER, type Coefficients } from '../model/definition.js';
import { isLarge } from '../model/size.js';
import * as g from '../symbolic/build.js';
import { contains, hasMoreVariablesThan, topologicalOrder, type Node } from '../symbolic/node.js';
import { simplify } from '../symbolic/simplify.js';
import { exprel, standardised } from '../symbolic/special.js';
import { derivativeByCoordinate, weightedNoiseSum } from '../system/calculus.js';
import { orthogonalRemainder } from '../system/noise-geometry.js';
import { clampToBounds, type Component, type System } from '../system/system.js';
import {
  absorbOrReflect,
  distanceInside,
  failIfDriftPointsOutward,
  noiseVanishesAtAllBounds,
} from './boundary-steps.js';
import type { Innovation, Method, Stage, Step, StepOutcome, Vector } from './method.js';
import { mapCoefficients } from './noise-expansion.js';
import { drawWithinBounds, type FactorDraw } from './qe-factor.js';
import { addVectors, linearCombination } from './vector.js';

const isFactor = (component: Component): boolean => noiseVanishesAtAllBounds(component);

/** A component's drift f, linearised in the component's own coordinate y at the start of a step. */
interface LinearisedDrift {
  /** The exponent z = h df/dy. */
  readonly exponent: Node;
  /** The change that the linearised drift causes over the step, which is f h (e^z - 1)/z. */
  readonly change: Node;
  /**
   * Builds the amount by which that change would grow if the linearisation had the same error throughout the step as it
   * has at one later point. There the drift is `laterDrift`, and the coordinate has changed by `displacement`.
   */
  residual(laterDrift: Node, displacement: Node): Node;
}

function lineariseDrift({ h }: Step, start: Stage, component: Component): LinearisedDrift {
  const { itoDrift, variable } = component;
  const slope = simplify(derivativeByCoordinate(itoDrift, component), PARAMETER);
  const hasConstantSlope = dependsOnlyOnParameters(slope);
  const rawExponent = g.mul(start.at(slope), h);
  // A slope that varies is valid only near the start, so it is trusted for growth by a factor of at most e.
  const exponent = hasConstantSlope ? rawExponent : g.select(g.finite(rawExponent), g.min(rawExponent, 1), 0);
  const drift = start.at(itoDrift);

  const dependsOnOtherVariables =
    (itoDrift.families & ~(PARAMETER | variable.family)) !== 0 ||
    hasMoreVariablesThan(contains(itoDrift, variable) ? 1 : 0, itoDrift, variable.family);
  const isArithmetic = (node: Node): boolean =>
    dependsOnlyOnParameters(node) || /^(variable|add|sub|mul|div|neg)$/.test(node.op);
  const isExact = hasConstantSlope && !dependsOnOtherVariables && topologicalOrder([itoDrift]).every(isArithmetic);
  return {
    exponent,
    change: g.mul(g.mul(h, exprel(exponent)), drift),
    residual(laterDrift, displacement) {
      if (isExact) return g.ZERO;
      return g.mul(exprel(exponent), g.sub(g.mul(h, g.sub(laterDrift, drift)), g.mul(exponent, displacement)));
    },
  };
}

/**
 * Finds the isolated factors, and maps the index of each to its noise. A factor is isolated if it has a single noise
 * that is independent of the noises of all other factors. Only then can that noise be inferred from the factor's
 * change.
 */
function findIsolatedFactors({ components, calculus, sampler }: System): Map<number, number> {
  const factorCounts = new Map<number, number>();
  for (const { diffusion } of components.filter(isFactor)) {
    for (const noise of diffusion.keys()) factorCounts.set(noise, (factorCounts.get(noise) ?? 0) + 1);
  }
  const isolated = new Map<number, number>();
  components.forEach((component, i) => {
    if (!isFactor(component) || component.diffusion.size > 1) return;
    const [k] = component.diffusion.keys();
    const linksAnotherFactor = (l: number): boolean =>
      (factorCounts.get(l) ?? 0) > (l === k ? 1 : 0) && sampler.constantValue(calculus.correlation(k, l)) !== 0;
    if (!calculus.correlatedWith(k).some(linksAnotherFactor)) isolated.set(i, k);
  });
  return isolated;
}

/**
 * Builds the standard normal variate that drives a component: its noise term divided by that term's standard deviation.
 */
function drivingNormal({ h, increments, system }: Step, middle: Stage, index: number): Node {
  const { diffusion, variance } = system.components[index];
  if (diffusion.size > 1) return standardised(middle.noise(increments)[index], g.mul(middle.at(variance), h));
  const [[noise, coefficient]] = diffusion;
  const normal = g.mul(increments[noise], g.div(1, g.sqrt(h)));
  return g.select(g.lt(middle.at(coefficient), 0), g.neg(normal), normal);
}

/** Builds one step. The constructor finds the quantities that do not depend on the noise, and `build` does the rest. */
class QeStep {
  private readonly components: readonly Component[];
  private readonly start: Stage;
  private readonly linearDrifts: readonly LinearisedDrift[];
  /** The change of each component under its linearised drift. */
  private readonly driftChanges: Vector;
  /** The conditional mean of each component at the end of the step. */
  private readonly means: Vector;
  /** The weight 1/(1 + e^z) of each component, where z is the exponent of its linearised drift. */
  private readonly endWeights: Vector;
  /** The coordinates at which the noise coefficients are evaluated, and the stage there. */
  private readonly middleValues: Vector;
  private readonly middle: Stage;
  /** The factor (e^2z - 1)/2z by which the linear drift scales the variance that noise adds over the step. */
  private readonly varianceScales: Vector;
  /** Maps the noise of each isolated factor to the index of that factor. */
  private readonly factorByNoise: ReadonlyMap<number, number>;

  constructor(private readonly step: Step) {
    const { y } = step;
    const { components } = step.system;
    this.components = components;
    this.start = step.clampedStage(y, 0);
    this.linearDrifts = components.map((component) => lineariseDrift(step, this.start, component));
    this.driftChanges = this.linearDrifts.map(({ change }) => change);
    const halfway = linearCombination([1, y], [0.5, this.driftChanges]);

    const midpointResiduals = this.residuals(linearCombination([0.5, this.driftChanges]), 0.5);
    this.means = addVectors(y, this.driftChanges, midpointResiduals).map((x, i) => clampToBounds(components[i], x));
    // Evaluating the noise of a square-root factor at this weighted average of its start and its mean at the end gives
    // the exact conditional variance.
    this.endWeights = this.linearDrifts.map(({ exponent }) => g.div(1, g.add(1, g.exp(exponent))));
    this.middleValues = components.map((component, i) =>
      isFactor(component) ? g.add(y[i], g.mul(this.endWeights[i], g.sub(this.means[i], y[i]))) : halfway[i],
    );
    this.middle = step.clampedStage(this.middleValues, 0.5);
    this.varianceScales = this.linearDrifts.map(({ exponent }) => exprel(g.mul(2, exponent)));
    this.factorByNoise = new Map([...findIsolatedFactors(step.system)].map(([factor, noise]) => [noise, factor]));
  }

  build(): StepOutcome {
    const draws = this.drawFactors();
    const { changes, exactValues } = this.correct(this.predict(draws), draws);
    // Adaptive methods take this step near a bound, and need an error estimate. This one ignores the noise, so
    // rejecting a step because of it causes no bias.
    const errors = linearCombination([0.5, this.residuals(this.driftChanges, 1)]);
    return { changes, exactValues, errors, innovationOf: (row) => this.innovationOf(row, draws) };
  }

  /**
   * Builds each component's `residual` after `displacements`, with the later drift evaluated at the coordinates `at`.
   */
  private residuals(
    displacements: Vector,
    elapsed: number,
    at: Vector = addVectors(this.step.y, displacements),
    checkDomain = true,
  ): Node[] {
    const laterDrifts = this.step.clampedStage(at, elapsed, checkDomain).itoDrift();
    return this.linearDrifts.map(({ residual }, i) => residual(laterDrifts[i], displacements[i]));
  }

  /** Draws the new value of each factor. The result is keyed by the index of the component. */
  private drawFactors(): Map<number, FactorDraw> {
    const { step, middle } = this;
    const draws = new Map<number, FactorDraw>();
    this.components.forEach((component, i) => {
      if (!isFactor(component)) return;
      const variance = g.mul(middle.at(component.variance), g.mul(step.h, this.varianceScales[i]));
      const draw = drawWithinBounds(component, this.means[i], variance, drivingNormal(step, middle, i));
      for (const bound of component.bounds) {
        failIfDriftPointsOutward(step, this.start, component, bound, g.le(distanceInside(bound, draw.value), 0));
      }
      draws.set(i, draw);
    });
    return draws;
  }

  /** Returns the isolated factors whose noises are correlated with any of `noises`. */
  private factorsCorrelatedWith(noises: Iterable<number>): { factor: number; noise: number }[] {
    const { calculus } = this.step.system;
    return [...new Set([...noises].flatMap((l) => calculus.correlatedWith(l)))]
      .filter((noise) => this.factorByNoise.has(noise))
      .map((noise) => ({ factor: this.factorByNoise.get(noise) as number, noise }))
      .sort((a, b) => a.factor - b.factor);
  }

  /**
   * Builds each increment minus its projections on the noises of the isolated factors, so that it is independent of
   * them.
   */
  private orthogonalIncrements(): Node[] {
    const { increments, system } = this.step;
    return increments.map((w, l) => {
      const projections = this.factorsCorrelatedWith([l]).map(({ noise }) =>
        g.mul(system.calculus.correlation(l, noise), increments[noise]),
      );
      return g.sub(w, g.add(...projections));
    });
  }

  /** Builds the predictor: the drawn change for a factor, and an exponential Euler step for any other component. */
  private predict(draws: ReadonlyMap<number, FactorDraw>): Node[] {
    const { step } = this;
    const { y } = step;
    const drawOf = (factor: number): FactorDraw => draws.get(factor) as FactorDraw;
    // The orthogonal increments are independent of the isolated factors, so their coefficients may use the average of
    // each such factor's start and end.
    const isolated = new Set(this.factorByNoise.values());
    const averages = this.middleValues.map((x, i) => (isolated.has(i) ? g.mul(0.5, g.add(y[i], drawOf(i).value)) : x));
    const orthogonalNoise = step.clampedStage(averages, 0.5).noise(this.orthogonalIncrements());

    return this.components.map(({ diffusion }, i) => {
      if (draws.has(i)) return g.sub(drawOf(i).value, y[i]);
      const noiseScale = g.sqrt(this.varianceScales[i]);
      const sharedNoise = this.factorsCorrelatedWith(diffusion.keys()).map(
        ({ factor, noise }) => this.noiseSharedWithFactor(diffusion, factor, noise, drawOf(factor)).noiseTerm,
      );
      return g.add(this.driftChanges[i], g.mul(noiseScale, g.add(orthogonalNoise[i], ...sharedNoise)));
    });
  }

  /** Builds the covariance of a row of noise coefficients with noise k, per unit of time. */
  private loadingOn(k: number, row: Coefficients): Node {
    return g.add(...[...row].map(([l, term]) => g.mul(term, this.step.system.calculus.correlation(l, k))));
  }

  /** Builds the part of a row's noise term that comes from noise k, from the increment of that noise. */
  private noiseOfIncrement(row: Coefficients, k: number): Innovation {
    const loading = this.middle.at(this.loadingOn(k, row));
    return { noiseTerm: g.mul(loading, this.step.increments[k]), variance: g.mul(loading, loading, this.step.h) };
  }

  /**
   * Builds the part of a row's noise term that comes from noise k of an isolated factor. The factor's own noise term is
   * its deviation from its mean times 2/(1 + e^z), which undoes the mean reversion during the step.
   */
  private noiseSharedWithFactor(row: Coefficients, factor: number, k: number, draw: FactorDraw): Innovation {
    const { middle } = this;
    const factorCoefficient = this.components[factor].diffusion.get(k) as Node;
    const ratio = simplify(g.div(this.loadingOn(k, row), factorCoefficient), PARAMETER);
    const weight = g.mul(middle.at(ratio), g.mul(2, this.endWeights[factor]));
    const inferred = { noiseTerm: g.mul(weight, draw.deviation), variance: g.mul(weight, weight, draw.variance ?? 0) };
    // Where the factor's coefficient is zero, its change says nothing about the noise, so the increment is used
    // directly.
    const direct = this.noiseOfIncrement(row, k);
    if (dependsOnlyOnParameters(ratio))
      return Number.isFinite(this.step.system.sampler.constantValue(ratio)) ? inferred : direct;
    const isSilent = g.eq(middle.at(factorCoefficient), 0);
    return {
      noiseTerm: g.select(isSilent, direct.noiseTerm, inferred.noiseTerm),
      variance: g.select(isSilent, direct.variance, inferred.variance),
    };
  }

  /** Implements `StepOutcome.innovationOf`. Its parts, one for each factor and one for the rest, are independent. */
  private innovationOf(row: Coefficients, draws: ReadonlyMap<number, FactorDraw>): Innovation {
    const { middle, step } = this;
    const factors = this.factorsCorrelatedWith(row.keys());
    const shared = factors.map(({ factor, noise }) => {
      const draw = draws.get(factor) as FactorDraw;
      return draw.variance ? this.noiseSharedWithFactor(row, factor, noise, draw) : this.noiseOfIncrement(row, noise);
    });
    const factorRows = factors.map(({ noise }) => new Map([[noise, g.ONE]]));
    const restVariance = middle.at(orthogonalRemainder(step.system.calculus, row, factorRows).variance);
    const rest = weightedNoiseSum(mapCoefficients(row, middle.at), this.orthogonalIncrements());
    return {
      noiseTerm: g.add(rest, ...shared.map(({ noiseTerm }) => noiseTerm)),
      variance: g.add(g.mul(restVariance, step.h), ...shared.map(({ variance }) => variance)),
    };
  }

  /**
   * Applies Heun's correction to the predicted changes, and absorbs or reflects the bounded components that are not
   * factors.
   */
  private correct(predicted: Vector, draws: ReadonlyMap<number, FactorDraw>): StepOutcome {
    const { step, components, start } = this;
    const exactValues = new Map([...draws].map(([i, { value }]) => [i, value]));
    // Adding the change to the start can miss a bound other than zero by a rounding error, so the drawn value is used.
    const predictedEnds = addVectors(step.y, predicted).map((x, i) =>
      components[i].bounds.some(({ location }) => location !== g.ZERO) ? (exactValues.get(i) ?? x) : x,
    );
    const correctedChanges = (ends: Vector, checkDomain: boolean): Node[] =>
      linearCombination([1, predicted], [0.5, this.residuals(predicted, 1, ends, checkDomain)]);

    const bounded = components.flatMap(({ bounds }, i) => (bounds.length && !draws.has(i) ? i : []));
    if (!bounded.length) return { changes: correctedChanges(predictedEnds, true), exactValues };

    // The correction of a bounded component uses its own end before absorption or reflection, and the ends of all other
    // components after it.
    const bridgeStage = step.clampedStage(step.y, 0.5, false);
    const applyBounds = (i: number, changes: Vector): Node => absorbOrReflect(step, start, i, changes[i], bridgeStage);
    const unboundedChanges = correctedChanges(predictedEnds, false);
    const boundedEnds = [...predictedEnds];
    for (const i of bounded) boundedEnds[i] = applyBounds(i, unboundedChanges);

    // That takes one more stage for each bounded component. A large model does without those stages, so each correction
    // uses the other components' predicted ends, clamped to their bounds.
    const skipsExtraStages = bounded.length > 1 && isLarge(step.system.instance.definition);
    const endsFor = (i: number): Node[] => boundedEnds.map((x, j) => (j === i ? predictedEnds[i] : x));
    for (const i of bounded) {
      exactValues.set(i, skipsExtraStages ? boundedEnds[i] : applyBounds(i, correctedChanges(endsFor(i), false)));
    }
    return { changes: correctedChanges(boundedEnds, true), exactValues };
  }
}

/** The QE method with fixed steps. It finds the time of a jump by halving the step. */
export const qe: Method = {
  name: 'qe',
  form: 'ito',
  adaptive: false,
  usesLogarithms: true,
  orders: { additive: [1, 2], commuting: [0.5, 1], general: [0.5, 1] },
  driftOrder: 2,
  integratesDecayExactly: true,
  step: (step) => new QeStep(step).build(),
};

/**
 * The variant that places each jump within its step. It has its own name so that `qe` reproduces its published results.
 */
export const qej: Method = { ...qe, name: 'qej', placesJumps: true };
