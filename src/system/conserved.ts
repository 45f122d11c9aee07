/**
 * Recognises the observables whose noise cancels, such as the norm of a vector that the noise rotates, or the total of
 * populations that exchange members. Such an observable may be conserved. Its own size, which can be zero, then says
 * nothing about the errors to expect in it, and the size of its terms does.
 */
import { once } from '../util/memo.js';
import { largest, total } from '../util/numbers.js';
import type { System } from './system.js';

/** The relative displacement for central differences. Their own error is then about 1e-8. */
const DISPLACEMENT = 1e-4;
/** The noise cancels if its effect is below this fraction of the effect that it has without cancellation. */
const CANCELLATION = 1e-6;

/** Returns a number between 1 and 2 that has no simple ratio to those for other integers. */
const genericWeight = (i: number): number => 1 + (((i + 1) * Math.SQRT2) % 1);

function findSizes({ instance, sampler }: System): number[] {
  const { states, observables } = instance.definition;
  if (states.filter(({ diffusion }) => diffusion.size).length < 2) return [];
  const [point] = sampler.points;
  const evaluate = sampler.evaluator(observables.map(({ expression }) => expression));
  /** Returns the size of each observable's derivative along a direction. */
  const slopesAlong = (direction: readonly number[]): number[] => {
    const length = DISPLACEMENT / largest(direction.map((change, i) => Math.abs(change / point[i]) || 0));
    const [ahead, behind] = [length, -length].map((distance) =>
      evaluate(
        point.map((x, i) => x + distance * direction[i]),
        sampler.timeOf(0),
      ),
    );
    return ahead.map((value, i) => Math.abs(value - behind[i]) / (2 * length));
  };

  // One generic combination of the noises stands for all of them. Reweighting its effect on each state separately
  // destroys any cancellation between the states.
  const noise = states.map(({ diffusion }) =>
    total([...diffusion].map(([k, coefficient]) => genericWeight(k) * sampler.sample(coefficient)[0])),
  );
  const withCancellation = slopesAlong(noise);
  const withoutCancellation = slopesAlong(noise.map((change, i) => genericWeight(i) * change));
  // Scaling the states measures the terms. The signs alternate in a second pass, in case the terms cancel in the first.
  const termSizes = [point, point.map((x, i) => (i % 2 ? -x : x))].map(slopesAlong);
  return observables.map((_, i) => {
    const cancels = withCancellation[i] < CANCELLATION * withoutCancellation[i];
    return cancels ? Math.max(termSizes[0][i], termSizes[1][i]) : 0;
  });
}

/**
 * Returns the size of an observable's terms if its noise cancels, and otherwise 0. `channel` is the index of the
 * observable. The later channels are sensitivities, for which the answer is 0.
 */
export const sizeOfCancellingTerms = (system: System, channel: number): number =>
  once(system, 'sizes of cancelling terms', () => findSizes(system))[channel] ?? 0;
