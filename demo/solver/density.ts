/** The density of each observable over time, from the bins that the quantiles come from. */
import type { Ensemble } from '../../src/plan/plan.js';
import { histogramOf } from '../../src/statistics/quantiles.js';
import type { Sums } from '../../src/statistics/sums.js';
import type { Density } from '../protocol.js';

const COLUMNS = 56;
const TAIL = 0.004;

export function densities({ job, plan }: Ensemble, sums: Sums): Density[] {
  const { shifts, units } = plan.standardisation;
  const { observables } = job.instance.definition;
  return observables.map((_, index) => {
    const rows = job.times.map((_, output) => {
      const histogram = histogramOf(job, sums, output, index);
      const cell = output * job.channels + index;
      return {
        valueAt: (p: number) => shifts[cell] + units[cell] * histogram.valueAt(p),
        shareUpTo: (x: number) => histogram.fractionUpTo((x - shifts[cell]) / units[cell]),
      };
    });
    const least = Math.min(...rows.map((row) => row.valueAt(TAIL)));
    const most = Math.max(...rows.map((row) => row.valueAt(1 - TAIL)));
    const margin = 0.04 * (most - least) || Math.abs(most) / 10 || 1;
    const [low, high] = [least - margin, most + margin];
    const shares = new Float32Array(rows.length * COLUMNS);
    rows.forEach((row, output) => {
      let below = row.shareUpTo(low);
      for (let column = 0; column < COLUMNS; column++) {
        const upTo = row.shareUpTo(low + ((high - low) * (column + 1)) / COLUMNS);
        shares[output * COLUMNS + column] = upTo - below || 0;
        below = upTo;
      }
    });
    return { low, high, columns: COLUMNS, shares };
  });
}
