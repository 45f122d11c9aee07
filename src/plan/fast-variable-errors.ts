/**
 * Estimates the error of steps that span many relaxation times of some variables, which are called fast.
 *
 * Such a step draws a fast variable from the Gaussian law of the linearised model. The error of that law does not
 * shrink when the step is halved, so neither the choice of the step nor the bias estimate, which both compare halved
 * steps, can see it. So this file runs (probes) a few paths on the CPU, and measures how far the model departs from a
 * linear drift with additive noise across the fast variables' stationary spread. It adds the errors that each method
 * makes even in a linear model. The results are orders of magnitude, not bounds.
 */
import type { HostServices } from '../backends/backend.js';
import { modelEvaluator, type SampleEvaluator, type StateSample } from '../backends/state-sample.js';
import type { Job } from '../compile/job.js';
import { methodNamed } from '../methods/methods.js';
import { multirate } from '../methods/multirate.js';
import { isIntegral } from '../model/definition.js';
import { philox } from '../noise/philox.js';
import { ZERO } from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { linearBlockOf } from '../system/linear-block.js';
import { monitoredStates } from '../system/monitored.js';
import { largest, rootMeanSquare, smallest, standardDeviation, total, upTo } from '../util/numbers.js';
import { findFastStates, plannedStepLength, samplePaths, type FastState } from './fast-states.js';
import { timeSpan } from './scales.js';

/**
 * A variable is fast if a step spans more relaxation times than this. With fewer, a quarter of the step resolves the
 * variable, so the bias estimate sees its error.
 */
const MIN_RELAXATIONS_PER_STEP = 4;
/**
 * The errors in a fast variable's standardised moments. Those of the mean and the variance are these factors times the
 * square of the nonlinearity, and that of the skewness is its factor times the nonlinearity itself. The factors were
 * measured on exponential and cubic springs, and rounded up.
 */
const MOMENT_ERROR_FACTORS = { mean: 4, variance: 50, skewness: 2 };
/** A finite difference below this fraction of the values is f64 rounding, and counts as zero. */
const F64_NOISE = 1e-13;

/**
 * The biases that long steps may cause. Each is a fraction of the standard deviation of the quantity that it affects.
 */
export interface FastVariableErrors {
  /** The names of the fast variables. */
  readonly names: readonly string[];
  /** The bias that builds up along a path, in slow states, jump rates, extremes and events. */
  readonly alongPath: number;
  /** The bias in the means and variances of observables that read fast variables at an output. */
  readonly atOutputs: number;
  /** The bias in the quantiles of those observables. */
  readonly inQuantiles: number;
  /** Whether the fast variables are all in the linear block, and no extreme or event follows them within a step. */
  readonly suitsSubsteps: boolean;
}

/** The sizes of the terms of an expression's Taylor series, when the fast variables move by one standard deviation. */
type TaylorTerms = readonly [linear: number, quadratic: number, cubic: number];

/** The errors in the standardised moments of the fast variables. Each is at most 1. */
interface MomentErrors {
  readonly mean: number;
  readonly variance: number;
  readonly skewness: number;
}

/** Multiplies, treating 0 × ∞ as 0. */
const product = (a: number, b: number): number => (a && b ? a * b : 0);
/** Divides, treating 0 / 0 as 0. */
const ratio = (a: number, b: number): number => (a ? a / b : 0);

/**
 * Returns the Taylor terms of each expression, by finite differences on five points. All fast variables move together,
 * by up to one standard deviation each, with random signs that `seed` selects.
 */
function taylorTerms(evaluate: SampleEvaluator, { sample, spreads }: FastState, seed: number): TaylorTerms[] {
  const randomWords = new Int32Array(4);
  const direction = spreads.map((spread, i) => {
    philox(i, seed, 0, 0, 0, 0, randomWords);
    return randomWords[0] < 0 ? -spread : spread;
  });
  const [down, halfDown, centre, halfUp, up] = [-1, -0.5, 0, 0.5, 1].map((distance) =>
    evaluate({ ...sample, slots: sample.slots.map((value, i) => value + distance * (direction[i] ?? 0)) }),
  );
  return centre.map((_, k) => {
    const rounding = F64_NOISE * Math.max(Math.abs(down[k]), Math.abs(up[k]));
    const sizeOf = (term: number): number => {
      if (Number.isNaN(term)) return Infinity;
      return Math.abs(term) > rounding ? Math.abs(term) : 0;
    };
    const linear = halfUp[k] - halfDown[k];
    const quadratic = (down[k] + up[k]) / 2 - centre[k];
    const cubic = ((up[k] - down[k] - 2 * linear) * 2) / 3;
    return [sizeOf(linear), sizeOf(quadratic), sizeOf(cubic)];
  });
}

/** Returns the bias in the mean of an expression. The term of degree n picks up the error in the nth moment. */
function biasOfMean([linear, quadratic, cubic]: TaylorTerms, { mean, variance, skewness }: MomentErrors): number {
  return product(mean, linear) + product(variance, quadratic) + product(skewness, cubic);
}

/** Derives the errors from the probed states at which some variable is fast. */
class ErrorAnalysis {
  /** The indices of the components that are fast at any of those states. */
  readonly fastComponents: number[];
  /** Whether they are all in the system's linear block. */
  readonly areAllInBlock: boolean;
  /** Whether an extreme or an event follows any of them within a step. */
  readonly isAnyMonitored: boolean;
  private readonly isCoupled: boolean;
  private readonly drifts: Node[];
  private readonly noiseVariances: Node[];
  /** Whether the method is `multirate`, and all fast variables are in the linear block to which it gives substeps. */
  private readonly takesSubsteps: boolean;
  /** The fraction of the steps in which the method `qe` advances fast variables. */
  private readonly qeFraction: number;

  constructor(
    private readonly job: Job,
    private readonly samplesByTime: readonly StateSample[][],
    private readonly fastStates: readonly FastState[],
    qeFraction: number,
  ) {
    const { components } = job.system;
    this.fastComponents = upTo(components.length).filter((i) => fastStates.some(({ spreads }) => spreads[i]));
    this.isCoupled = fastStates.some(({ isCoupled }) => isCoupled);
    this.drifts = components.map(({ itoDrift }) => itoDrift);
    this.noiseVariances = components.map(({ variance }) => variance);
    const isInBlock = (i: number): boolean => linearBlockOf(job.system).isUsedBy(components[i].variable);
    this.areAllInBlock = this.fastComponents.every(isInBlock);
    this.isAnyMonitored = monitoredStates(job.system).some((i) => this.fastComponents.includes(i));
    this.takesSubsteps = job.spec.method === multirate.name && this.areAllInBlock;
    this.qeFraction = this.takesSubsteps ? 0 : qeFraction;
  }

  /**
   * Returns the errors in the moments of the fast variables. The method `qe` relaxes each state separately, so its
   * steps miss any coupling between the drifts of fast variables entirely.
   */
  momentErrors(): MomentErrors {
    const missedCoupling = this.isCoupled ? this.qeFraction : 0;
    const varianceErrorIfLinear = missedCoupling + this.excessCorrelation() + this.unrelaxedFraction();
    // The nonlinear terms of a drift are compared with its restoring force at one standard deviation.
    const driftNonlinearity = largest(
      this.typicalValues(
        this.drifts,
        ([, quadratic, cubic], _, i, { rates, spreads }) => spreads[i] && (quadratic + cubic) / (rates[i] * spreads[i]),
      ),
    );
    const noiseVariation = largest(
      this.typicalValues(
        this.noiseVariances,
        (terms, value, i, { spreads }) => spreads[i] && ratio(total(terms), value),
      ),
    );
    const nonlinearity = driftNonlinearity + noiseVariation;
    const secondOrder = product(driftNonlinearity, nonlinearity);
    return {
      mean: Math.min(MOMENT_ERROR_FACTORS.mean * secondOrder + missedCoupling, 1),
      variance: Math.min(MOMENT_ERROR_FACTORS.variance * secondOrder + varianceErrorIfLinear, 1),
      skewness: Math.min(MOMENT_ERROR_FACTORS.skewness * nonlinearity, 1),
    };
  }

  /** Returns the largest bias that builds up along a path. */
  errorAlongPath(moments: MomentErrors): number {
    const { fastComponents } = this;
    const errors = [
      ...this.slowDriftErrors(moments),
      ...this.slowNoiseErrors(moments),
      ...this.jumpRateErrors(moments),
      // Coupled fast variables may have a combination, such as their sum, that is slow and so accumulates their error.
      this.isCoupled ? moments.mean * largest(fastComponents.map((i) => this.fastFractionOfSpread(i))) : 0,
      // A fast variable is nothing like a Brownian bridge within a step.
      Number(this.isAnyMonitored),
    ];
    return largest(errors.map((error) => error || 0));
  }

  /** Returns the largest biases in the expressions that are read at outputs and fixings. */
  errorsAtOutputs(moments: MomentErrors): Pick<FastVariableErrors, 'atOutputs' | 'inQuantiles'> {
    const { observables, functionals } = this.job.instance.definition;
    const expressions = [
      ...observables.map(({ expression }) => expression),
      ...functionals.filter((call) => !isIntegral(call)).map(({ argument }) => argument),
    ];
    const evaluate = modelEvaluator(this.job, expressions);
    const valuesByTime = this.samplesByTime.map((samples) => samples.map(evaluate));
    const spreads = expressions.map((_, k) =>
      largest(valuesByTime.map((byPath) => standardDeviation(byPath.map((values) => values[k])) || 0)),
    );
    const largestRelative = (bias: (terms: TaylorTerms) => number): number =>
      largest(
        this.typicalValues(expressions, (terms, _, k) =>
          Math.min(ratio(bias(terms), Math.max(spreads[k], terms[0])) || 0, 1),
        ),
      );
    const biasOfMeanAndVariance = (terms: TaylorTerms): number =>
      biasOfMean(terms, moments) + product(moments.skewness, terms[1]) + product(moments.variance / 4, terms[0]);
    return {
      atOutputs: largestRelative(biasOfMeanAndVariance),
      inQuantiles: largestRelative(([linear]) => product(moments.skewness / 6, linear)),
    };
  }

  /**
   * Returns the largest error of `qe` in the correlation of two fast variables whose noises are correlated. It draws
   * both from the increments of the whole step, so they inherit the correlation of the noises. But with the rates k and
   * l they remember different stretches of the past, and only the fraction 2 √(k l) / (k + l) of it should remain.
   */
  private excessCorrelation(): number {
    if (!this.qeFraction) return 0;
    const { components, calculus } = this.job.system;
    const [{ rates }] = this.fastStates;
    const ratesByNoise = new Map<number, number[]>();
    for (const i of this.fastComponents.filter((fast) => rates[fast])) {
      for (const noise of [...components[i].diffusion.keys()].flatMap((k) => calculus.correlatedWith(k)))
        ratesByNoise.set(noise, [...(ratesByNoise.get(noise) ?? []), rates[i]]);
    }
    const errors = [...ratesByNoise.values()].map((sharing) => {
      const [k, l] = [smallest(sharing), largest(sharing)];
      return 1 - (2 * Math.sqrt(k * l)) / (k + l);
    });
    return this.qeFraction * largest([0, ...errors]);
  }

  /**
   * Returns the fraction of a fast variable's variance that the implicit method has not built up by the end of the run.
   * Its step damps only the fastest rate r fully. For a rate k and z = k h, it multiplies a deviation by about
   * (z - 2)/(z + 2) × (r - k)/(r + k), which is close to 1 if k is far from both 1/h and r.
   */
  private unrelaxedFraction(): number {
    const { adaptive, fastVariables } = methodNamed(this.job.spec.method);
    if (!adaptive || !fastVariables) return 0;
    const h = plannedStepLength(this.job);
    const fractions = this.fastStates.map(({ rates, spreads }) => {
      const r = largest(rates);
      const factors = rates.map((k, i) => (spreads[i] ? ((k * h - 2) / (k * h + 2)) * ((r - k) / (r + k)) : 0));
      return largest(factors) ** ((2 * timeSpan(this.job)) / h);
    });
    return rootMeanSquare(fractions);
  }

  /** The bias in the drift of a slow state acts over the whole time span. */
  private slowDriftErrors(moments: MomentErrors): number[] {
    const driftBiases = this.typicalValues(this.drifts, (terms, _, i, { rates }) =>
      rates[i] ? 0 : biasOfMean(terms, moments),
    );
    return driftBiases.map((bias, i) => (bias ? ratio(timeSpan(this.job) * bias, this.totalSpread(i)) : 0));
  }

  /** Returns the relative bias in the noise variance of each slow state whose noise depends on fast variables. */
  private slowNoiseErrors(moments: MomentErrors): number[] {
    const { components, calculus } = this.job.system;
    const slowestRate = Math.min(...this.fastStates.map(({ rates }) => largest(rates)));
    const sharesNoiseWithFast = (i: number): boolean =>
      this.fastComponents.some((j) => calculus.covariance(components[i].diffusion, components[j].diffusion) !== ZERO);
    // The method `qe` evaluates a noise coefficient halfway along the drift, where a fast variable has relaxed.
    const momentsInNoise = { ...moments, variance: Math.max(moments.variance, this.qeFraction) };
    return this.typicalValues(this.noiseVariances, (terms, value, i, { rates }) => {
      const [linear] = terms;
      if (rates[i] || !linear) return 0;
      // If a fast variable is driven by the same noise, its moves within a step skew the slow state. Long steps miss
      // that. Substeps capture most of it, and `leverage-error.ts` estimates the rest.
      const missesSkew = !this.takesSubsteps && sharesNoiseWithFast(i);
      const missedSkew = missesSkew ? linear / Math.sqrt(slowestRate * timeSpan(this.job)) : 0;
      return (biasOfMean(terms, momentsInNoise) + missedSkew) / value;
    });
  }

  /** Returns the bias in the expected count of each jump process, relative to the Poisson spread of that count. */
  private jumpRateErrors(moments: MomentErrors): number[] {
    const span = timeSpan(this.job);
    const rates = this.job.instance.definition.jumps.map(({ rate }) => rate);
    return this.typicalValues(rates, (terms, rate) =>
      ratio(span * biasOfMean(terms, moments), Math.sqrt(1 + span * rate)),
    );
  }

  /** Returns the standard deviation of a component across the paths, at the time when it is largest. */
  private totalSpread(i: number): number {
    return largest(this.samplesByTime.map((samples) => standardDeviation(samples.map(({ slots }) => slots[i])) || 0));
  }

  /** Returns the fraction of a component's spread that consists of fast fluctuations. */
  private fastFractionOfSpread(i: number): number {
    return Math.min(rootMeanSquare(this.fastStates.map(({ spreads }) => spreads[i])) / this.totalSpread(i), 1);
  }

  /** For each expression, applies `measure` at every probed state, and returns the root mean square of the results. */
  private typicalValues(
    expressions: readonly Node[],
    measure: (terms: TaylorTerms, value: number, expression: number, state: FastState) => number,
  ): number[] {
    const evaluate = modelEvaluator(this.job, expressions);
    const byState = this.fastStates.map((state, seed) => {
      const values = evaluate(state.sample);
      return taylorTerms(evaluate, state, seed).map((terms, k) => measure(terms, values[k], k, state));
    });
    return expressions.map((_, k) => rootMeanSquare(byState.map((measures) => measures[k])));
  }
}

/**
 * Estimates the biases from fast variables at the job's step, or returns nothing if no fast variable has a spread.
 * `qeFraction` is the fraction of the steps that the method `qe` takes.
 */
export function estimateFastVariableErrors(
  host: HostServices,
  job: Job,
  qeFraction: number,
): FastVariableErrors | undefined {
  const samplesByTime = samplePaths(host, job);
  const fastStates = findFastStates(job, samplesByTime.flat(), MIN_RELAXATIONS_PER_STEP);
  if (!fastStates.length) return undefined;
  const analysis = new ErrorAnalysis(job, samplesByTime, fastStates, qeFraction);
  const moments = analysis.momentErrors();
  return {
    names: analysis.fastComponents.map((i) => job.system.components[i].name),
    alongPath: analysis.errorAlongPath(moments),
    ...analysis.errorsAtOutputs(moments),
    suitsSubsteps: analysis.areAllInBlock && !analysis.isAnyMonitored,
  };
}
