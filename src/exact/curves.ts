/** The closed forms that a model gives under `exact`, at its outputs. */
import { FUNCTIONAL, TIME, type ClosedForm, type Instance } from '../model/definition.js';
import { ERROR_WEIGHTS, STAGE_WEIGHTS, STEP_WEIGHTS } from '../methods/verner.js';
import { evaluator } from '../symbolic/evaluate.js';

const TOLERANCE = 1e-13;
const MOST_HALVINGS = 24;
/** An integrand that no step resolves, such as one with many jumps, is left at the accuracy that these reach. */
const MOST_STEPS = 20_000;

/** Nested integrals are a system of ordinary differential equations, which Verner's pair solves with halving steps. */
function curve({ expression, integrands }: ClosedForm, { times, values }: Instance): number[] {
  const [slopesAt, valueAt] = [evaluator(integrands), evaluator([expression])];
  const variables =
    (t: number, integrals: readonly number[]): Parameters<typeof valueAt>[0] =>
    ({ family, value }) =>
      family === TIME ? t : family === FUNCTIONAL ? integrals[value] : values[value];
  let spare = MOST_STEPS;

  const cross = (from: number, h: number, y: readonly number[], halvings: number): readonly number[] => {
    const slopes = [slopesAt(variables(from, y))];
    const change = (weights: readonly number[]): number[] =>
      y.map((_, i) => h * weights.reduce((sum, w, j) => (w ? sum + w * slopes[j][i] : sum), 0));
    const moved = (weights: readonly number[]): number[] => change(weights).map((part, i) => y[i] + part);
    for (const row of STAGE_WEIGHTS)
      slopes.push(slopesAt(variables(from + h * row.reduce((a, b) => a + b), moved(row))));
    const next = moved(STEP_WEIGHTS);
    const isRough = change(ERROR_WEIGHTS).some(
      (error, i) => Math.abs(error) > TOLERANCE * (Math.abs(y[i]) + Math.abs(next[i])),
    );
    if (!isRough || halvings === MOST_HALVINGS || spare-- <= 0) return next;
    return cross(from + h / 2, h / 2, cross(from, h / 2, y, halvings + 1), halvings + 1);
  };

  let integrals: readonly number[] = integrands.map(() => 0);
  return times.map((t, i) => {
    if (i && integrands.length) integrals = cross(times[i - 1], t - times[i - 1], integrals, 0);
    return valueAt(variables(t, integrals))[0];
  });
}

interface Curves {
  exactMean?: number[];
  exactVariance?: number[];
}

const known = new WeakMap<Instance, Map<string, Curves>>();

/** A curve is NaN where its formula is undefined, as many are at the start. */
export function exactCurves(instance: Instance, observable: string): Curves {
  const curves = known.get(instance) ?? new Map<string, Curves>();
  known.set(instance, curves);
  const { mean, variance } = instance.definition.exact.get(observable) ?? {};
  if (!curves.has(observable)) {
    curves.set(observable, {
      ...(mean && { exactMean: curve(mean, instance) }),
      ...(variance && { exactVariance: curve(variance, instance) }),
    });
  }
  return structuredClone(curves.get(observable) as Curves);
}
