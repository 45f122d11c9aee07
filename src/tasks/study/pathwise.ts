/** The pathwise solutions of the paper's two one-factor models, carried across one leaf of the Brownian tree. */
import { ACCEPT, Input } from '../../backends/reference/compile.js';
import { PathIntegrator } from '../../backends/reference/integrator.js';
import type { Job } from '../../compile/job.js';
import { describeFailure } from '../../run/replay-commands.js';
import { RunError } from '../../util/errors.js';

export interface PathwiseSolution {
  /** Exact if the noise is a straight line across the leaf, which has length `h` and increment `W`. */
  alongChord(V: number, h: number, W: number): number;
  /** The leading terms of what a Brownian path with the space-time area `H` adds to that. */
  areaCorrection(h: number, W: number, H: number): number;
}

const meanGrowth = (x: number): number => (x ? Math.expm1(x) / x : 1);

export const PATHWISE_SOLUTIONS: Readonly<Record<string, (parameters: Record<string, number>) => PathwiseSolution>> = {
  vasicek: ({ c, mu, sigma }) => ({
    alongChord: (V, h, W) => V + (c * (mu - V) * h + sigma * W) * meanGrowth(-c * h),
    areaCorrection: (h, _W, H) => -sigma * c * h * H * Math.exp((-c * h) / 2),
  }),
  cev: ({ kappa, theta, alpha }) => {
    const exponent = (h: number, W: number): number => alpha * W - (kappa + (alpha * alpha) / 2) * h;
    return {
      alongChord(V, h, W) {
        const x = exponent(h, W);
        return V + (V * x + kappa * theta * h) * meanGrowth(x);
      },
      areaCorrection: (h, W, H) =>
        kappa * theta * h * Math.exp(exponent(h, W) / 2) * alpha * (alpha * (0.6 * H * H + h / 30) - H),
    };
  },
};

export interface PathComparison {
  /** At each output: the method's value, and the solution on the leaves that the method accepted. */
  readonly computed: number[];
  readonly solved: number[];
  readonly steps: number;
}

/** With `bends`, the solution is that of the Brownian path and not of its chords; the job must then draw areas. */
export function integrateWithSolution(
  job: Job,
  path: number,
  solution: PathwiseSolution,
  bends = false,
): PathComparison {
  const walker = new PathIntegrator(job);
  const { inputs, noise } = walker;
  const followed = { computed: [] as number[], solved: [] as number[], steps: 0 };
  let V = NaN;
  walker.supervisor = (verdict) => {
    if (verdict !== ACCEPT) return verdict;
    const h = inputs[Input.length];
    const W = noise.increments[0];
    V = solution.alongChord(V, h, W) + (bends ? solution.areaCorrection(h, W, noise.areas[0]) : 0);
    followed.steps++;
    return verdict;
  };
  walker.start(path);
  for (let output = 0; output < job.times.length && !walker.failure && walker.advanceAndObserve(output); output++) {
    if (!output) V = walker.observed[0];
    followed.computed.push(walker.observed[0]);
    followed.solved.push(V);
  }
  if (walker.failure) throw new RunError(describeFailure(walker.failure));
  return followed;
}
