/**
 * The exact pathwise solutions of the two one-factor models that `sdegpu validate` takes from a paper by Wong and
 * Wilkie (docs/study.md has the reference): Vasicek, and CEV with elasticity 1. A solution is advanced over the same
 * steps and the same Brownian increments as a numerical method, so that `single-paths.ts` can measure the method's
 * error path by path.
 */
import { ACCEPT, Input } from '../../backends/reference/stages.js';
import { PathIntegrator } from '../../backends/reference/integrator.js';
import type { Job } from '../../compile/job.js';
import { describeFailure } from '../../run/replay-commands.js';
import { RunError } from '../../util/errors.js';

/**
 * The solution of a model over one step, which has the length `h`, the Brownian increment `W` and the space-time area
 * `H`. That area is the time average of the Brownian path's distance above the straight line between its ends.
 */
export interface PathwiseSolution {
  /** Returns the state after the step, starting from `V`. It is exact if the noise is a straight line over the step. */
  alongChord(V: number, h: number, W: number): number;
  /** Returns the leading terms by which the solution on a Brownian path with the area `H` differs from `alongChord`. */
  areaCorrection(h: number, W: number, H: number): number;
}

/** Returns (e^x − 1) / x, and its limit 1 at x = 0. */
const exprel = (x: number): number => (x ? Math.expm1(x) / x : 1);

/**
 * The solutions by the model's name, as functions of its parameters. With straight-line noise, each model in
 * Stratonovich form is a linear ODE, V' = a V + b, whose solution after a time h is V + (a V + b) h exprel(a h).
 */
export const PATHWISE_SOLUTIONS: Readonly<Record<string, (parameters: Record<string, number>) => PathwiseSolution>> = {
  // dV = c (mu − V) dt + sigma dW
  vasicek: ({ c, mu, sigma }) => ({
    alongChord: (V, h, W) => V + (c * (mu - V) * h + sigma * W) * exprel(-c * h),
    areaCorrection: (h, _W, H) => -sigma * c * h * H * Math.exp((-c * h) / 2),
  }),
  // dV = kappa (theta − V) dt + alpha V dW
  cev: ({ kappa, theta, alpha }) => {
    const logGrowth = (h: number, W: number): number => alpha * W - (kappa + (alpha * alpha) / 2) * h;
    return {
      alongChord(V, h, W) {
        const x = logGrowth(h, W);
        return V + (V * x + kappa * theta * h) * exprel(x);
      },
      // This expands exp(−alpha B) to second order in the Brownian bridge B over the step. The time average of B is H,
      // and given H, the expected time average of B² / 2 is 0.6 H² + h / 30.
      areaCorrection: (h, W, H) =>
        kappa * theta * h * Math.exp(logGrowth(h, W) / 2) * alpha * (alpha * (0.6 * H * H + h / 30) - H),
    };
  },
};

/** One path as a method computed it, beside the pathwise solution. */
export interface PathComparison {
  /** The method's value at each output time. */
  readonly computed: number[];
  /** The pathwise solution at each output time, over the steps that the method accepted. */
  readonly solved: number[];
  /** The number of accepted steps. */
  readonly steps: number;
}

/**
 * Integrates one path of a job on the CPU, and advances `solution` over each step that the method accepts. By default
 * the solution treats the noise as a straight line over each step. With `usesAreas` it follows the Brownian path more
 * closely, and the job must then draw space-time areas. Throws a `RunError` if the path fails.
 */
export function integrateWithSolution(
  job: Job,
  path: number,
  solution: PathwiseSolution,
  usesAreas = false,
): PathComparison {
  const integrator = new PathIntegrator(job);
  const { inputs, noise } = integrator;
  const computed: number[] = [];
  const solved: number[] = [];
  let steps = 0;
  let V = NaN;
  // The supervisor is called after every step attempt, with the verdict on whether to accept it.
  integrator.supervisor = (verdict) => {
    if (verdict === ACCEPT) {
      const h = inputs[Input.length];
      const W = noise.increments[0];
      V = solution.alongChord(V, h, W) + (usesAreas ? solution.areaCorrection(h, W, noise.areas[0]) : 0);
      steps++;
    }
    return verdict;
  };
  integrator.start(path);
  for (let output = 0; output < job.times.length; output++) {
    if (integrator.failure || !integrator.advanceAndObserve(output)) break;
    // The solution starts from the same initial value as the method.
    if (output === 0) V = integrator.observed[0];
    computed.push(integrator.observed[0]);
    solved.push(V);
  }
  if (integrator.failure) throw new RunError(describeFailure(integrator.failure));
  return { computed, solved, steps };
}
