/**
 * Records the GPU commands that sum the Fourier transforms of a chunk's paths, for autocovariances and spectra. See
 * `statistics/fourier-sums.ts` for the sums.
 *
 * The values of each transformed channel are kept in the `levels` buffer, with a row of lanes (paths) for each output.
 * After the last output, the device transforms them in one dispatch for each stage, and sums the results. The memory
 * that this takes depends on the size of a chunk, and not on the number of paths in the run.
 */
import type { Collector, FourierTransform } from '../../statistics/collector.js';
import { batchOf, commonScale, frequencyCount, SUMS_PER_FREQUENCY, sumsAt } from '../../statistics/fourier-sums.js';
import { GROUP, type Standardisation, type Sums } from '../../statistics/sums.js';
import { largest, total, upTo } from '../../util/numbers.js';
import type { Chunk } from './chunk.js';
import { inverseUnit } from './inverse-unit.js';
import { LANE_CLASSES, type KernelJob } from './kernel-sources.js';
import type { Window } from './schedule.js';
import { asFloats } from './workspace.js';

/** The words at the start of a transform's description. `shaders/fourier-transform.wgsl` lists them. */
const HEADER_WORDS = 4;

const descriptionLength = ({ length, taper }: FourierTransform): number => HEADER_WORDS + length + taper.length;

/** Returns the transforms among some collectors. */
export const transformsOf = (collectors: readonly Collector[]): FourierTransform[] =>
  collectors.flatMap(({ transform }) => transform ?? []);

/** Returns the words that some transforms take for each lane, in whichever buffer needs the most. */
export const wordsPerLane = (transforms: readonly FourierTransform[]): number =>
  largest([total(transforms.map(({ taper }) => taper.length)), ...transforms.map(({ length }) => length)]);

/** Returns the words that describe a transform to the kernels. The host computes the sines, since WGSL's are rough. */
export function describeTransform(
  job: KernelJob,
  standardisation: Standardisation,
  transform: FourierTransform,
): Uint32Array {
  const { length, taper, channel } = transform;
  const words = new Uint32Array(descriptionLength(transform));
  const floats = asFloats(words);
  const [shift, unit] = commonScale(job, standardisation, channel);
  words.set([length, taper.length]);
  floats.set([shift, inverseUnit(unit)], 2);
  for (let k = 0; k < length / 2; k++) {
    const angle = (-2 * Math.PI * k) / length;
    floats[HEADER_WORDS + 2 * k] = Math.cos(angle);
    floats[HEADER_WORDS + 2 * k + 1] = Math.sin(angle);
  }
  floats.set(taper, HEADER_WORDS + length);
  return words;
}

/**
 * Adds the kernel's totals to the sums. They are ordered by group, frequency, four classes of lanes, term and class.
 */
function addTotals({ job, range }: Chunk, transform: FourierTransform, totals: Float32Array, sums: Float64Array): void {
  const batches = upTo(LANE_CLASSES).map((laneClass) => batchOf(job, range.first + laneClass));
  const frequencies = frequencyCount(transform);
  for (let at = 0, row = 0; at < totals.length; row++)
    for (let firstClass = 0; firstClass < LANE_CLASSES; firstClass += 4)
      for (let term = 0; term < SUMS_PER_FREQUENCY; term++)
        for (let i = 0; i < 4; i++) sums[sumsAt(row % frequencies, batches[firstClass + i]) + term] += totals[at++];
}

/** Records the stages and the sums of one transform, whose history and description start at the given indices. */
async function recordTransform(
  chunk: Chunk,
  transform: FourierTransform,
  { historyAt, descriptionAt }: { historyAt: number; descriptionAt: number },
  sums: Sums,
): Promise<void> {
  const { workspace, kernels } = chunk.context;
  const { length } = transform;
  const elementsPerRow = Math.ceil(chunk.layout.lanes / 4);
  workspace.reserve('partials', 4 * elementsPerRow * length);
  workspace.setUniforms({ itemCount: elementsPerRow, columns: historyAt, operandsAt: descriptionAt });
  for (let distance = length / 2; distance >= 1; distance /= 2) {
    workspace.setUniforms({ rows: distance });
    const kernel = await kernels.get(distance === length / 2 ? 'firstFourierStage' : 'fourierStage');
    workspace.dispatch(kernel, elementsPerRow, length / 2);
  }

  const groups = Math.ceil(chunk.layout.lanes / GROUP);
  const invocations = (frequencyCount(transform) * LANE_CLASSES) / 4;
  const span = { buffer: 'totals', at: 0, words: groups * invocations * 4 * SUMS_PER_FREQUENCY } as const;
  workspace.reserve('totals', span.words);
  workspace.setUniforms({ rows: length });
  workspace.dispatch(await kernels.get('fourierSums'), invocations, groups);
  chunk.roundTrip.readBack([span], (words) => addTotals(chunk, transform, asFloats(words), sums.terms[transform.key]));
}

/**
 * Records the commands that keep a window's values, and after the last window those that transform and sum them. The
 * chunk must have one parameter set, and `operands` must have the descriptions from the index `descriptionsAt` on.
 */
export async function recordTransforms(
  chunk: Chunk,
  { firstOutput, outputs }: Window,
  transforms: readonly FourierTransform[],
  descriptionsAt: number,
  sums: Sums,
): Promise<void> {
  const {
    job,
    layout: { lanes },
    context: { workspace },
  } = chunk;
  workspace.reserve('levels', lanes * total(transforms.map(({ taper }) => taper.length)));
  const places = transforms.map((_, i) => ({
    historyAt: lanes * total(transforms.slice(0, i).map(({ taper }) => taper.length)),
    descriptionAt: descriptionsAt + total(transforms.slice(0, i).map(descriptionLength)),
  }));
  for (const [i, transform] of transforms.entries()) {
    for (let output = Math.max(firstOutput, transform.firstOutput); output < firstOutput + outputs; output++) {
      const at = ((output - firstOutput) * job.channels + transform.channel) * lanes;
      const target = places[i].historyAt + (output - transform.firstOutput) * lanes;
      workspace.copy({ buffer: 'values', at, words: lanes }, 'levels', target);
    }
    if (firstOutput + outputs === job.times.length) await recordTransform(chunk, transform, places[i], sums);
  }
}
