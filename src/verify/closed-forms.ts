/**
 * Evaluates the closed-form means and variances that a model gives under `exact`, at each of its outputs. A closed form
 * may contain integrals over time, which are computed numerically to nearly the precision of f64.
 */
import { ERROR_WEIGHTS, STAGE_WEIGHTS, STEP_WEIGHTS } from '../methods/verner.js';
import { FUNCTIONAL, TIME, type ClosedForm, type Instance } from '../model/definition.js';
import { DataLayout } from '../symbolic/data.js';
import { emit, JAVASCRIPT } from '../symbolic/emit.js';
import type { Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';

/** The relative error that is allowed in each step of an integral. It is a few hundred times the rounding of f64. */
const TOLERANCE = 1e-13;
/**
 * The limits on halving: how deep it goes within one output interval, and how often it happens in all. An integrand
 * that no step resolves, such as one with many jumps, is left at the accuracy that these limits reach.
 */
const MAX_DEPTH = 24;
const MAX_TOTAL_HALVINGS = 20_000;

/** The time of each Runge-Kutta stage after the first, as a fraction of the step. */
const STAGE_TIMES = STAGE_WEIGHTS.map((row) => row.reduce((a, b) => a + b));

/** Writes the values of some expressions to `out`, given the time and the values of the integrals. */
type CompiledExpressions = (t: number, integrals: readonly number[], out: number[]) => void;

/** Returns a function that specialises some expressions to the values of the parameters. */
function compileExpressions(graphs: readonly Node[]): (parameters: readonly number[]) => CompiledExpressions {
  const data = new DataLayout(graphs);
  const variableCode = ({ op, family, value }: Node): string | undefined => {
    if (op !== 'variable') return undefined;
    if (family === TIME) return 't';
    return family === FUNCTIONAL ? `integrals[${value}]` : `parameters[${value}]`;
  };
  const code = emit(graphs, JAVASCRIPT, {
    known: variableCode,
    read: (block, position) => `data[${data.offsetOf(block)} + ${position}]`,
  });
  const assignments = graphs.map((graph, i) => `out[${i}] = ${code.number(graph)};`);
  const body = [code.statements, ...assignments].join('\n');
  const withInputs = new Function('data, parameters', `return (t, integrals, out) => {${body}}`);
  return (parameters) =>
    withInputs(
      data.numbers(({ value }) => parameters[value]),
      parameters,
    );
}

/**
 * Integrates the integrands of a closed form from zero. One integrand may refer to another's integral, so they form a
 * system of ordinary differential equations. It is solved with Verner's Runge-Kutta pair, by halving inaccurate steps.
 */
class IntegralSolver {
  /** The values of the integrals at the time that has been reached. */
  readonly integrals: number[];
  private readonly proposed: number[];
  /** The values of the integrands, by stage. */
  private readonly slopes: number[][];
  private halvingsLeft = MAX_TOTAL_HALVINGS;

  constructor(
    private readonly evaluateIntegrands: CompiledExpressions,
    count: number,
  ) {
    const zeros = (): number[] => new Array<number>(count).fill(0);
    this.integrals = zeros();
    this.proposed = zeros();
    this.slopes = STEP_WEIGHTS.map(zeros);
  }

  /** Advances the integrals from t to t + h. */
  advance(t: number, h: number, depth = 0): void {
    const { integrals, proposed, slopes } = this;
    this.evaluateIntegrands(t, integrals, slopes[0]);
    for (let stage = 0; stage < STAGE_TIMES.length; stage++) {
      this.propose(STAGE_WEIGHTS[stage], h);
      this.evaluateIntegrands(t + h * STAGE_TIMES[stage], proposed, slopes[stage + 1]);
    }
    this.propose(STEP_WEIGHTS, h);
    const isInaccurate = integrals.some(
      (before, i) =>
        Math.abs(h * this.weightedSlope(ERROR_WEIGHTS, i)) > TOLERANCE * (Math.abs(before) + Math.abs(proposed[i])),
    );
    if (isInaccurate && depth < MAX_DEPTH && this.halvingsLeft > 0) {
      this.halvingsLeft--;
      this.advance(t, h / 2, depth + 1);
      this.advance(t + h / 2, h / 2, depth + 1);
    } else {
      for (let i = 0; i < integrals.length; i++) integrals[i] = proposed[i];
    }
  }

  private propose(weights: readonly number[], h: number): void {
    const { integrals, proposed } = this;
    for (let i = 0; i < integrals.length; i++) proposed[i] = integrals[i] + h * this.weightedSlope(weights, i);
  }

  private weightedSlope(weights: readonly number[], i: number): number {
    let sum = 0;
    for (let stage = 0; stage < weights.length; stage++)
      if (weights[stage]) sum += weights[stage] * this.slopes[stage][i];
    return sum;
  }
}

function evaluateAtOutputs(form: ClosedForm, { times, values }: Instance): number[] {
  const { expression, integrands } = form;
  const compiled = once(form, 'compiled', () => [integrands, [expression]].map(compileExpressions));
  const [evaluateIntegrands, evaluate] = compiled.map((withParameters) => withParameters(values));
  const solver = new IntegralSolver(evaluateIntegrands, integrands.length);
  const result = [NaN];
  return times.map((t, i) => {
    if (i > 0 && integrands.length) solver.advance(times[i - 1], t - times[i - 1]);
    evaluate(t, solver.integrals, result);
    return result[0];
  });
}

interface ExactCurves {
  exactMean?: number[];
  exactVariance?: number[];
}

/**
 * Returns the exact mean and variance of an observable at each output, as far as the model gives them. A value is NaN
 * where its formula is undefined, as many are at the start.
 */
export function exactCurves(instance: Instance, observable: string): ExactCurves {
  const { mean, variance } = instance.definition.exact.get(observable) ?? {};
  // The caller gets copies, because the curves become part of a result that the user may modify.
  const curveOf = (form: ClosedForm, moment: string): number[] => [
    ...once(instance, `exact ${moment} of ${observable}`, () => evaluateAtOutputs(form, instance)),
  ];
  return {
    ...(mean && { exactMean: curveOf(mean, 'mean') }),
    ...(variance && { exactVariance: curveOf(variance, 'variance') }),
  };
}
