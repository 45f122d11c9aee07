/**
 * Chooses the step and the tolerance. It runs on the CPU in f64 and counts tries instead of seconds, so its choice is
 * the same on every machine.
 *
 * It starts from steps far longer than the run will take, where paths are cheap and the bias is large enough to see,
 * extrapolates to the step that meets the target, and measures again there.
 */
import type { Backend } from '../backend/backend.js';
import { plannedSteps, varyJob, type Job } from '../backend/job.js';
import { Input } from '../cpu/compile.js';
import { Walker } from '../cpu/walker.js';
import { refine } from './bias.js';
import { Coupling, type Statistic } from './coupling.js';
import { neededStep, type Measurement, type Need } from './evidence.js';
import { count, largest, percentile, roundUp, spreadOut } from './numbers.js';
import { spanOf, stepsToSeeTime } from './scales.js';

export const DEFAULT_TOL = 1e-3;
export const DEFAULT_STEPS = 100;
/** Below this, f32 cannot tell a step's error from rounding. */
export const LEAST_F32_TOL = 1e-6;
const LOOSEST_TOL = 0.02;
const FEWEST_STEPS = 8;
/** The cost ceiling: this many steps a path, or 16 for each output and breakpoint if that is more. */
const MOST_STEPS = 2 ** 15;
/** A bias that noise may hide, but that was never seen, is worth at most this many steps a path. */
const INSURANCE_STEPS = 256;
const LEAST_PATHS = 32;

export interface Aim {
  /** About the size of the ensemble, which sets how much the pilot may spend. */
  readonly paths: number;
  readonly quantiles: readonly number[];
  /** The bias to allow in a statistic. */
  target(coupling: Coupling, statistic: Statistic): number;
}

export interface Resolution {
  readonly step: number;
  readonly tol: number;
  readonly hitCeiling: boolean;
}

export function halfTheError(paths: number, quantiles: readonly number[]): Aim {
  return {
    paths,
    quantiles,
    target: (coupling, s) => Math.max((0.5 * coupling.spread(s)) / Math.sqrt(paths), coupling.floor(s)),
  };
}

/**
 * A tolerance that ordinary steps of this length meet. A step that is chosen from the noise has a bias which falls
 * only slowly with the tolerance, so the step does the work, and the tolerance catches stiff and violent stretches.
 */
export function fittingTolerance(job: Job): number {
  if (!job.program.adaptive) return DEFAULT_TOL;
  const walker = new Walker(varyJob(job, { tol: LOOSEST_TOL }));
  const errors: number[] = [];
  let tries = 0;
  walker.supervisor = (verdict) => {
    tries++;
    if (walker.inputs[Input.halvings] === 0) errors.push(verdict > 0 ? Infinity : walker.inputs[Input.error]);
    return verdict;
  };
  for (let path = 0; path < 256 && (path < 8 ? tries < 1e6 : tries < 4000); path++) {
    if (walker.start(path)) walker.advance(job.grid.roots);
  }
  const usual = Math.max(8 * percentile(errors, 0.9), 2 * percentile(errors, 0.99));
  const least = Math.max(LEAST_F32_TOL, 0.05 * job.grid.roots ** -1.5);
  return usual < LOOSEST_TOL ? Math.min(roundUp(Math.max(usual, least)), LOOSEST_TOL) : LOOSEST_TOL;
}

/** For each output, the longest root interval before it. */
function longestRoots({ grid }: Job): number[] {
  const longest = [0];
  let soFar = 0;
  for (const { rootLength, output } of grid.segments) {
    soFar = Math.max(soFar, rootLength);
    if (output > 0) longest.push(soFar);
  }
  return longest;
}

/** Whether paths fail only because the step is too long: followed far down their trees, they get through. */
function failsForItsStep({ jobs, failures }: Coupling): boolean {
  const suspects = failures.flat().slice(0, 3);
  const walker = suspects.length
    ? new Walker(refine(jobs[0], Math.max(2, Math.round(Math.log2(MOST_STEPS / plannedSteps(jobs[0]))))))
    : undefined;
  const getsThrough = (path: number): boolean =>
    !!walker?.start(path) && count(jobs[0].times.length).every((output) => walker.visit(output));
  return !jobs[0].program.adaptive && suspects.length > 0 && suspects.every(({ path }) => getsThrough(path));
}

export async function runPilot(cpu: Backend, model: Job, aim: Aim, signal?: AbortSignal): Promise<Resolution> {
  const natural = varyJob(model, { step: Infinity });
  const span = spanOf(model);
  const last = model.times.length - 1;
  const early = count(5)
    .map((i) => 4 ** i)
    .filter((output) => output < last / 8);
  const outputs = [0, ...early, ...spreadOut(last, 8)];
  const times = outputs.map((output) => model.times[output]);
  const naturalRoots = longestRoots(natural);
  const longest = naturalRoots[last];
  const shortest = span / Math.max(MOST_STEPS, 16 * natural.grid.roots);
  const snap = (step: number): number =>
    step > longest ? step : Number((longest / Math.ceil(longest / Math.max(step, shortest) - 1e-6)).toPrecision(12));
  const budget = Math.min(Math.max(1.5 * aim.paths, 1e5), 4e6);
  const histories: Measurement[][] = [];

  const measure = async (step: number): Promise<{ tol: number; need: Need }> => {
    const rough = varyJob(model, { step, times });
    const job = varyJob(rough, { tol: fittingTolerance(rough) });
    const roots = longestRoots(job);
    const coupling = new Coupling([job, refine(job, 1)], aim.quantiles);
    const { tol } = job.spec;
    const isFirst = histories.length === 0;
    const opening = Math.min((isFirst ? budget / 8 : budget / 16) / (3 * plannedSteps(job)), 2048);
    for (
      let more = Math.max(LEAST_PATHS, opening);
      ;
      more = Math.min(3 * coupling.paths, (budget / coupling.tries - 1) * coupling.paths)
    ) {
      await coupling.grow(cpu, 2 * Math.ceil(more / 2), signal);
      if (failsForItsStep(coupling)) return { tol, need: { step: step / 2, seen: true, clarity: 0 } };
      if (coupling.samples < 8) return { tol, need: { step: Infinity, seen: false, clarity: 0 } };
      const extended = coupling.statistics.map((statistic, i): Measurement[] => [
        ...(histories[i] ?? []),
        {
          step: roots[Math.floor(statistic.cell / job.channels)],
          difference: coupling.difference(statistic),
          error: coupling.error(statistic),
          target: aim.target(coupling, statistic),
        },
      ]);
      const needs = extended
        .map(neededStep)
        .filter(
          ({ step: needed }, i) =>
            needed < naturalRoots[outputs[Math.floor(coupling.statistics[i].cell / job.channels)]],
        );
      const insured = needs.map((need) =>
        need.seen ? need : { ...need, step: Math.max(need.step, span / INSURANCE_STEPS) },
      );
      const need = insured.reduce((a, b) => (b.step < a.step ? b : a), { step: Infinity, seen: false, clarity: 0 });
      if (need.step >= Math.min(step, longest) || need.clarity > 12 || coupling.tries > 0.7 * budget) {
        extended.forEach((history, i) => (histories[i] = history));
        return { tol, need };
      }
    }
  };

  for (let step = snap(span / largest([FEWEST_STEPS, stepsToSeeTime(model)])); ;) {
    const { tol, need } = await measure(step);
    if (step <= longest * (1 + 1e-9) && (need.step >= 0.9 * step || step <= 1.01 * shortest)) {
      return { step, tol, hitCeiling: need.step < 0.5 * step };
    }
    const cautious = need.clarity > 3 ? step / (need.clarity > 24 ? 4 : 2) : 0;
    step = snap(need.step >= longest ? longest : Math.min(Math.max(need.step, cautious), step / 1.2));
  }
}
