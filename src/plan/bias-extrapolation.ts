/** What the pilot's measurements at several steps say about the step that one statistic needs. */
import { SIGNIFICANT_ERRORS } from '../statistics/differences.js';

/** A statistic at one step minus the same statistic at half that step. */
export interface Measurement {
  readonly step: number;
  readonly difference: number;
  /** Endless where no path has hit the payoff. */
  readonly error: number;
  /** The bias to aim for. */
  readonly target: number;
}

/** What is assumed of a history of measurements. */
export interface ConvergenceAssumptions {
  /** Coarse steps may converge more slowly than this, but fine ones do not. */
  readonly minOrder: number;
  /** How many standard errors are added to a difference that noise hides. One that is seen gets half as many. */
  readonly safetyMargin: number;
}

export interface StepRequirement {
  /** The longest step that should meet the target. */
  readonly step: number;
  /** Whether a bias was seen at all; if not, `step` only rules out one that noise could hide. */
  readonly isBiasSignificant: boolean;
  /** The latest difference, in its standard errors. */
  readonly zScore: number;
}

const isReal = ({ difference, error }: Measurement): boolean => Math.abs(difference) > SIGNIFICANT_ERRORS * error;

/** The order at which the difference falls at least, erring on the side of caution. */
function orderBetween(coarse: Measurement, fine: Measurement, caution: number): number {
  const remaining = Math.abs(fine.difference) + (isReal(fine) ? caution / 4 : caution) * fine.error;
  return Math.log((Math.abs(coarse.difference) - coarse.error / 2) / remaining) / Math.log(coarse.step / fine.step);
}

function orderAt(
  history: readonly Measurement[],
  real: Measurement,
  { minOrder: leastOrder, safetyMargin: caution }: ConvergenceAssumptions,
): number {
  const coarser = history.findLast((m) => isReal(m) && m.step > 1.4 * real.step);
  const leading = coarser && coarser.difference * real.difference > 0 ? orderBetween(coarser, real, caution) : 1;
  const finer = history.filter((m) => m.step < real.step / 1.4 && m.error > 0);
  return Math.min(Math.max(leastOrder, leading, ...finer.map((m) => orderBetween(real, m, caution))), 2);
}

/** The measurements that bear on finer steps: the latest real one, and those after it, which noise hides. */
function bearing(
  history: readonly Measurement[],
  assumed: ConvergenceAssumptions,
): { real?: Measurement; hidden: Measurement[]; order: number } {
  const last = history.findLastIndex(isReal);
  const real = history[last];
  // A finer step at which noise hides the difference still bounds it. With few paths, no difference at all does not.
  const hidden = history.slice(last + 1).filter((m) => m.error > 0 || m === history[0] || !real);
  return { real, hidden, order: real ? orderAt(history, real, assumed) : 1 };
}

/** `history` goes from coarse to fine. */
export function requiredStep(history: readonly Measurement[], assumed: ConvergenceAssumptions): StepRequirement {
  const latest = history[history.length - 1];
  const { real, hidden, order } = bearing(history, assumed);
  const extrapolated = ({ step, difference, error, target }: Measurement, errors: number): number => {
    const bias = (Math.abs(difference) + errors * error) / (1 - 2 ** -order);
    return bias > 0 ? step * (target / bias) ** (1 / order) : Infinity;
  };
  return {
    step: Math.max(
      ...(real ? [extrapolated(real, assumed.safetyMargin / 2)] : []),
      ...hidden.map((m) => extrapolated(m, real ? assumed.safetyMargin : Math.max(assumed.safetyMargin, 1.5))),
    ),
    isBiasSignificant: real !== undefined,
    zScore: Math.abs(latest.difference) / latest.error || 0,
  };
}

export interface BiasEstimate {
  readonly value: number;
  readonly error: number;
}

/** What each halving between the measured step and the run's adds to the relative error of a bias, for its order. */
const DOUBT_PER_HALVING = 0.12;

/** The bias at `step`, from the measurement that bounds it best. */
export function extrapolateBias(
  history: readonly Measurement[],
  step: number,
  assumed: ConvergenceAssumptions,
): BiasEstimate {
  const { real, hidden, order } = bearing(history, assumed);
  const bound = ({ value, error }: BiasEstimate): number => Math.abs(value) + 2 * error;
  return [...(real ? [real] : []), ...hidden]
    .map((m): BiasEstimate => {
      const halvings = Math.log2(m.step / step) || 0;
      const factor = 2 ** (-order * halvings) / (1 - 2 ** -order);
      const doubt = Math.min(DOUBT_PER_HALVING * (1 + Math.abs(halvings)), 0.5) * m.difference;
      return { value: factor * m.difference, error: factor * Math.hypot(m.error, doubt) };
    })
    .reduce((a, b) => (bound(b) < bound(a) ? b : a));
}
