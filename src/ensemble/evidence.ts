/** What the pilot's measurements at several steps say about the step that one statistic needs. */
import { SIGNIFICANT } from './bias.js';

/** A statistic at one step minus the same statistic at half that step. */
export interface Measurement {
  readonly step: number;
  readonly difference: number;
  readonly error: number;
  /** The bias to aim for. */
  readonly target: number;
}

export interface Need {
  /** The longest step that should meet the target. */
  readonly step: number;
  /** Whether a bias was seen at all; if not, `step` only rules out one that noise could hide. */
  readonly seen: boolean;
  /** The latest difference, in its standard errors. */
  readonly clarity: number;
}

const isReal = ({ difference, error }: Measurement): boolean => Math.abs(difference) > SIGNIFICANT * error;

function orderBetween(coarse: Measurement | undefined, fine: Measurement): number {
  if (!coarse || coarse.difference * fine.difference < 0) return 1;
  const fall = (Math.abs(coarse.difference) - coarse.error / 2) / (Math.abs(fine.difference) + fine.error / 2);
  return Math.min(Math.max(Math.log(fall) / Math.log(coarse.step / fine.step), 0.5), 2);
}

/** `history` goes from coarse to fine. */
export function neededStep(history: readonly Measurement[]): Need {
  const latest = history[history.length - 1];
  const extrapolated = ({ step, difference, error, target }: Measurement, order: number, errors: number): number => {
    const bias = (Math.abs(difference) + errors * error) / (1 - 2 ** -order);
    return bias > 0 ? step * (target / bias) ** (1 / order) : Infinity;
  };
  const last = history.findLastIndex(isReal);
  const real = history[last];
  const order = real
    ? orderBetween(
        history.findLast((m) => isReal(m) && m.step > 1.4 * real.step),
        real,
      )
    : 1;
  // A finer step at which noise hides the difference still bounds it. With few paths, no difference at all does not.
  const bounds = history.slice(last + 1).filter((m) => m.error > 0 || m === history[0] || !real);
  const steps = [...(real ? [extrapolated(real, order, 1)] : []), ...bounds.map((m) => extrapolated(m, order, 2))];
  return {
    step: Math.max(...steps),
    seen: real !== undefined,
    clarity: Math.abs(latest.difference) / latest.error || 0,
  };
}
