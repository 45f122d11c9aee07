/**
 * The part of the CPU check that tests a device's Fourier transforms, from which autocovariances and spectra are
 * estimated. The sums of the moments, which `sum-audit.ts` verifies, determine two properties of the transforms' sums.
 * The transform is linear, so its mean over the paths is the transform of the mean path. And by Parseval's theorem, the
 * total power is the mean square of the tapered values.
 */
import type { Ensemble } from '../plan/plan.js';
import type { FourierTransform } from '../statistics/collector.js';
import {
  BATCHES,
  commonScale,
  frequencyCount,
  IMAGINARY,
  POWER,
  REAL,
  sumsAt,
  transformOf,
} from '../statistics/fourier-sums.js';
import { meanTerms } from '../statistics/moments.js';
import type { Sums } from '../statistics/sums.js';
import { total, upTo } from '../util/numbers.js';

/** The allowed error, relative to the root mean square of a transform. Rounding in f32 leaves about 1e-6. */
const TOLERANCE = 1e-4;

function isCorrect({ job, plan: { standardisation } }: Ensemble, transform: FourierTransform, sums: Sums): boolean {
  const { channel, firstOutput, taper, length } = transform;
  const [shift, unit] = commonScale(job, standardisation, channel);
  const moments = upTo(taper.length).map((i) => {
    const cell = (firstOutput + i) * job.channels + channel;
    const [mean, meanSquare] = meanTerms(job, sums, cell);
    const offset = (standardisation.shifts[cell] - shift) / unit;
    const factor = standardisation.units[cell] / unit;
    return {
      mean: offset + factor * mean,
      meanSquare: offset ** 2 + 2 * offset * factor * mean + factor ** 2 * meanSquare,
    };
  });
  const meanOf = (frequency: number, term: number): number =>
    total(upTo(BATCHES).map((batch) => sums.terms[transform.key][sumsAt(frequency, batch) + term])) / sums.paths;
  const frequencies = upTo(frequencyCount(transform));
  // Every frequency but the first and the last also stands for its mirror image.
  const meanPower = total(frequencies.map((k) => (k % (length / 2) ? 2 : 1) * meanOf(k, POWER))) / length;
  const expectedPower = total(moments.map(({ meanSquare }, i) => taper[i] ** 2 * meanSquare));
  const expected = transformOf(transform, (i) => moments[i].mean);
  const gapAt = (k: number): number =>
    Math.hypot(meanOf(k, REAL) - expected[2 * k], meanOf(k, IMAGINARY) - expected[2 * k + 1]);
  return (
    Math.abs(meanPower - expectedPower) <= TOLERANCE * expectedPower &&
    frequencies.every((k) => gapAt(k) <= TOLERANCE * Math.sqrt(length * expectedPower))
  );
}

/** Checks the transforms in the sums of one chunk. If one is wrong, returns a clause that says which. */
export function auditTransforms(ensemble: Ensemble, sums: Sums): string | undefined {
  const transforms = sums.paths ? ensemble.statistics.collectors.flatMap(({ transform }) => transform ?? []) : [];
  const wrong = transforms.find((transform) => !isCorrect(ensemble, transform, sums));
  const name = wrong && ensemble.job.instance.definition.observables[wrong.channel].name;
  return wrong && `the device's Fourier transforms of ${name} do not agree with the moments of the same paths`;
}
