import { add, and, lt, mul, select, sub } from '../symbolic/build.js';
import { distanceInside, applyBoundsToEulerStep } from './boundary-steps.js';
import type { Method } from './method.js';
import { linearCombination } from './vector.js';

/** Milstein's scheme for commuting noises, with symbolic derivatives. */
export const milstein: Method = {
  name: 'milstein',
  form: 'ito',
  adaptive: false,
  usesLogarithms: false,
  orders: { additive: [1, 1], commuting: [1, 1] },
  needsSmoothNoise: true,
  step(step) {
    const { system, y, h, increments: w } = step;
    const start = step.clampedStage(y, 0);
    const iterated = system.components.map(({ diffusion, bounds }, i) => {
      const terms = [...diffusion].flatMap(([k, coefficient]) =>
        [...system.calculus.diffusionOf(coefficient)].map(([l, change]) =>
          mul(start.at(change), sub(mul(w[k], w[l]), mul(system.calculus.correlation(k, l), h))),
        ),
      );
      // On a bound the noise is zero, though its derivative may be infinite.
      const quiet = bounds.filter((bound) => bound.noiseVanishes);
      return select(and(...quiet.map((bound) => lt(0, distanceInside(bound, y[i])))), add(...terms), 0);
    });
    return applyBoundsToEulerStep(
      step,
      start,
      linearCombination([h, start.itoDrift()], [1, start.noise(w)], [0.5, iterated]),
    );
  },
};
