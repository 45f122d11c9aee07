/**
 * Milstein's method for commuting noises. Its step is
 *
 *     f h + g W + (1/2) sum_kl (L_l g_k) (W_k W_l - rho_kl h),
 *
 * where h is the step length, W is the Brownian increment, g is the diffusion, f is the Itô drift, rho is the
 * correlation matrix, and L_l is the derivative along noise l, taken symbolically.
 */
import { add, and, lt, mul, select, sub } from '../symbolic/build.js';
import { applyBoundsToEulerStep, distanceInside } from './boundary-steps.js';
import type { Method } from './method.js';
import { linearCombination } from './vector.js';

/** The method declares no orders for general noise, because it would then need the Lévy areas. */
export const milstein: Method = {
  name: 'milstein',
  form: 'ito',
  adaptive: false,
  usesLogarithms: false,
  orders: { additive: [1, 1], commuting: [1, 1] },
  driftOrder: 1,
  needsSmoothNoise: true,
  step(step) {
    const { system, y, h, increments: w } = step;
    const { calculus, components } = system;
    const start = step.clampedStage(y, 0);
    const secondOrder = components.map(({ diffusion, bounds }, i) => {
      const terms = [...diffusion].flatMap(([k, coefficient]) =>
        [...calculus.diffusionOf(coefficient)].map(([l, derivative]) =>
          mul(start.at(derivative), sub(mul(w[k], w[l]), mul(calculus.correlation(k, l), h))),
        ),
      );
      // On a bound where the noise vanishes, its derivative may be infinite, so the terms are left out there.
      const isInside = bounds.filter((bound) => bound.noiseVanishes).map((bound) => lt(0, distanceInside(bound, y[i])));
      return select(and(...isInside), add(...terms), 0);
    });
    const changes = linearCombination([h, start.itoDrift()], [1, start.noise(w)], [0.5, secondOrder]);
    return applyBoundsToEulerStep(step, start, changes);
  },
};
