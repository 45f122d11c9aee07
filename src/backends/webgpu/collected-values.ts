/**
 * Reads the values of a window (a stretch of the time grid) back from the GPU, for the collectors that sum them on the
 * host. See `statistics/collector.ts`.
 */
import { openCollectors, type Collector } from '../../statistics/collector.js';
import type { Sums } from '../../statistics/sums.js';
import { smallest } from '../../util/numbers.js';
import type { ParameterSet } from '../backend.js';
import type { Chunk } from './chunk.js';
import type { Window } from './schedule.js';
import { asFloats, type Span } from './workspace.js';

/** Records a read-back for each output of a window. Its values go into the `sums` of each parameter set. */
export function recordCollectors(
  chunk: Chunk,
  { firstOutput, outputs }: Window,
  collectors: readonly Collector[],
  sets: readonly ParameterSet[],
  sums: readonly Sums[],
): void {
  const { job, range, layout } = chunk;
  const channels = [...new Set(collectors.flatMap((collector) => collector.channels))];
  const firstNeeded = Math.max(firstOutput, smallest(collectors.map((collector) => collector.firstOutput)));
  for (let output = firstNeeded; output < firstOutput + outputs; output++) {
    const rowAt = (channel: number): number => ((output - firstOutput) * job.channels + channel) * layout.lanes;
    const spans = channels.map((channel): Span => ({ buffer: 'values', at: rowAt(channel), words: layout.lanes }));
    chunk.roundTrip.readBack(spans, (words) => {
      // The device stores values with their bits inverted, so that a lane without a value reads as NaN.
      const values = asFloats(words.map((word) => ~word));
      for (const [set, { standardisation }] of sets.entries()) {
        // These collectors keep nothing from one output to the next, so they can be opened for each.
        const collect = openCollectors(collectors, { job, standardisation, range, terms: sums[set].terms });
        collect(output, (channel) => {
          const cell = output * job.channels + channel;
          const [shift, unit] = [standardisation.shifts[cell], standardisation.units[cell]];
          const start = channels.indexOf(channel) * layout.lanes + set * layout.setLanes;
          const row = new Float64Array(range.count);
          for (let i = 0; i < row.length; i++) row[i] = (values[start + i] - shift) / unit;
          return row;
        });
      }
    });
  }
}
