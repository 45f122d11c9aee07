/** Chooses the ticks of logarithmic axes, in the HTML report and in the demo. */
import { upTo } from '../util/numbers.js';

/** These limits keep an axis to about seven ticks, which is as many labels as fit beside each other. */
const MAX_DECADES = { withThreeTicks: 1.4, withTwoTicks: 3, withOneTick: 7 };

/** Returns the leading digits of the ticks within each decade. An axis that spans more decades gets fewer. */
function tickDigits(decadesSpanned: number): number[] {
  if (decadesSpanned > MAX_DECADES.withTwoTicks) return [1];
  return decadesSpanned > MAX_DECADES.withThreeTicks ? [1, 3] : [1, 2, 5];
}

/** Returns round numbers from 10^`low` to 10^`high`. */
export function logarithmicTicks(low: number, high: number): number[] {
  const stride = Math.max(Math.ceil((high - low) / MAX_DECADES.withOneTick), 1);
  return upTo(Math.ceil(high) - Math.floor(low) + 1)
    .map((i) => Math.floor(low) + i)
    .filter((decade) => decade % stride === 0)
    .flatMap((decade) => tickDigits(high - low).map((digit) => Number(`${digit}e${decade}`)))
    .filter((tick) => Math.log10(tick) >= low && Math.log10(tick) <= high);
}
