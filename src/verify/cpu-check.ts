/**
 * The CPU check, which verifies some of the very paths that a GPU has summed. It catches faulty drivers and a lack of
 * precision in f32. It cannot catch a faulty method, which is tested against exact solutions instead.
 *
 * A path in f32 and the same path in f64 can separate for innocent reasons: at a marginal decision, at a bound, or
 * through chaos. So the check replays (integrates again in f64) only short stretches of steps. Each starts from the
 * path's slots, which are the numbers that it carries between steps, as they were in its lane (its storage on the GPU).
 * If a gap remains, replays that are perturbed by f32-sized rounding errors show how far apart two correct integrators
 * can end.
 *
 * The GPU records such stretches for a few traced paths. The check also integrates each traced path from start to end
 * in f64, for `rounding-shift.ts` to judge at the end of the run, and has `sum-audit.ts` verify the device's summation.
 */
import type { ChunkResult, Trace, TracedStretch } from '../backends/backend.js';
import { PathIntegrator } from '../backends/reference/integrator.js';
import { occupationIntegrand } from '../compile/features/occupation.js';
import { nodeStartTime } from '../compile/grid.js';
import { varyJob, type Job } from '../compile/job.js';
import type { Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import type { Sums } from '../statistics/sums.js';
import { once } from '../util/memo.js';
import { largest, upTo } from '../util/numbers.js';
import type { Range } from '../util/path-ranges.js';
import { DecisionAudit } from './decision-audit.js';
import { laneIntegrator } from './f32-tolerances.js';
import { F32_UNDERFLOW, observeLane, replayStretch, ROUNDING_ALLOWANCE, toF64Slots } from './lane-replay.js';
import { auditSums } from './sum-audit.js';
import { auditTransforms } from './transform-audit.js';

/** The default number of paths to check. */
export const DEFAULT_CHECKED_PATHS = 64;

/**
 * Besides rounding, a slot may differ from its replay by this fraction of its scale. That is its spread over the
 * ensemble, or its change in the stretch if that is larger. In full, the allowed gap is
 *
 *   ALLOWED_GAP × scale + ROUNDING_ALLOWANCE × |value| + F32_UNDERFLOW,
 *
 * and the perturbed replays can widen it.
 */
const ALLOWED_GAP = 5e-5;
/**
 * The same fraction for slots that have fewer correct digits. The time spent in a narrow band is a difference of the
 * times beyond its two thresholds. The probability of a barrier or a digital depends on a small distance between large
 * numbers.
 */
const ALLOWED_GAP_WITH_CANCELLATION = 1e-2;
/**
 * The slots of variance reduction hold noise coefficients and their integrals, which can fade until f32 underflows on
 * the way to them. A gap below this fraction of the largest spread among those slots cannot move a mean.
 */
const NEGLIGIBLE_REDUCTION_GAP = 1e-12;
/**
 * A correct path deviates more than all `count` perturbed replays with probability 1 / (count + 1). To make a false
 * alarm rare, it may deviate `margin` times as much as the furthest of them.
 */
const PERTURBED_REPLAYS = { count: 24, margin: 8 };
/**
 * Tracing a lane requires reading back its whole group of 4,096 paths, so lanes are traced in a few runs of consecutive
 * paths.
 */
const TRACED_RUNS = { paths: 8, max: 16 };

type Findings = Sums['findings'];

/** A point at which the device and the f64 integrator disagree. */
export interface Disagreement {
  readonly path: number;
  readonly time: number;
  /** A clause that describes the disagreement. */
  readonly detail: string;
}

/**
 * Returns `checked` paths to trace, as short runs that are spread evenly from the ensemble's first path to its last.
 */
export function tracedPaths(paths: number, checked: number): Range[] {
  if (checked >= paths) return [{ first: 0, count: paths }];
  const runs = Math.min(Math.ceil(checked / TRACED_RUNS.paths), TRACED_RUNS.max);
  return upTo(runs).map((i) => {
    const tracedBefore = Math.floor((i * checked) / runs);
    const untracedBefore = Math.floor(((paths - checked) * i) / (runs - 1 || 1));
    return { first: tracedBefore + untracedBefore, count: Math.floor(((i + 1) * checked) / runs) - tracedBefore };
  });
}

/**
 * Returns the spread of each slot at each inspected output. The plan measured them before it chose the components to
 * compensate. Each of those adds a slot for its remainder, which moves the slots after it.
 */
function slotSpreads({ job, plan: { spreads } }: Ensemble): readonly (readonly number[])[] {
  if (spreads[0]?.length === job.program.initial.length) return spreads;
  const [measured, current] = [varyJob(job, { compensated: [] }), job].map(({ program }) =>
    upTo(program.initial.length).filter((slot) => !program.remainderOf.has(slot)),
  );
  const measuredSlots = new Map(current.map((slot, i) => [slot, measured[i]]));
  return spreads.map((atOutput) => job.program.initial.map((_, s) => atOutput[measuredSlots.get(s) ?? NaN] ?? 0));
}

/** Checks the chunks of one ensemble (the ranges of paths that the device takes in one call) as they are returned. */
export class CpuChecker {
  private readonly job: Job;
  private readonly inspected: number[];
  private readonly spreads: readonly (readonly number[])[];
  private readonly hasOccupationTime: boolean;
  /** The gap that each slot may have whatever its size. */
  private readonly gapFloors: number[];

  constructor(private readonly ensemble: Ensemble) {
    this.job = ensemble.job;
    this.inspected = inspectedOutputs(this.job);
    this.spreads = slotSpreads(ensemble);
    const { system } = this.job;
    this.hasOccupationTime = system.components.some((component) => occupationIntegrand(system, component));
    const { initial, observation } = this.job.program;
    const reducedSlots = observation.reduced?.slots ?? [];
    const reducedSpread = largest(this.spreads.flatMap((spreads) => reducedSlots.map((s) => spreads[s] || 0)));
    this.gapFloors = initial.map(() => F32_UNDERFLOW);
    for (const s of reducedSlots) this.gapFloors[s] += NEGLIGIBLE_REDUCTION_GAP * reducedSpread;
  }

  /** The integrator is compiled on first use, because a run on the CPU never has anything to check. */
  private get integrator(): PathIntegrator {
    return once(this, 'integrator', () => laneIntegrator(this.job));
  }

  /**
   * Checks the paths of one chunk, and returns the first disagreement. Adds its measurements to the chunk's findings.
   */
  examine({ sums, traces, audits }: ChunkResult, chunk: Range): Disagreement | undefined {
    const { findings } = sums;
    for (const trace of traces) {
      for (const stretch of trace.stretches) {
        const detail = this.checkStretch(trace.path, stretch, findings);
        if (!detail) continue;
        const { root, node } = stretch.before;
        return { path: trace.path, time: nodeStartTime(this.job.grid, root, node), detail };
      }
      this.measureWholePath(trace, findings);
    }
    for (const audit of audits) {
      const detail = auditSums(this.ensemble, this.integrator, audit);
      if (detail) return { path: chunk.first, time: this.job.times[audit.output], detail };
    }
    const detail = auditTransforms(this.ensemble, sums);
    return detail ? { path: chunk.first, time: this.job.times[this.job.times.length - 1], detail } : undefined;
  }

  /** Returns the gap that each slot may have at the end of a stretch, before any perturbed replay is considered. */
  private allowedGaps(stretch: TracedStretch, onDevice: readonly number[], replayed: readonly number[]): number[] {
    const { job } = this;
    const nextInspection = this.inspected.findIndex((output) => job.grid.outputRoots[output] >= stretch.after.root);
    const ensembleSpreads = this.spreads[nextInspection];
    const start = toF64Slots(job, stretch.before.slots);
    return onDevice.map((value, s) => {
      const scale = Math.max(ensembleSpreads[s] ?? 0, Math.abs(replayed[s] - start[s]));
      const hasCancellation =
        job.program.observation.smoothed?.slots.includes(s) ||
        (this.hasOccupationTime && !job.system.components[s]?.diffusion.size);
      const fraction = hasCancellation ? ALLOWED_GAP_WITH_CANCELLATION : ALLOWED_GAP;
      const rounding = ROUNDING_ALLOWANCE * Math.min(Math.abs(value), Math.abs(replayed[s]));
      return fraction * scale + rounding + this.gapFloors[s];
    });
  }

  /** Compares a stretch of a lane with its replay. If they disagree, returns a clause that says how. */
  private checkStretch(path: number, stretch: TracedStretch, findings: Findings): string | undefined {
    const { job, integrator } = this;
    const onDevice = toF64Slots(job, stretch.after.slots);
    const reference = replayStretch(integrator, path, stretch, 0);
    const gaps = onDevice.map((value, s) => Math.abs(value - reference.slots[s]));
    const allowed = this.allowedGaps(stretch, onDevice, reference.slots);
    // The comparison is negated so that a gap of NaN counts as too large.
    const firstWrongSlot = (): number => gaps.findIndex((gap, s) => !(gap <= allowed[s]));

    const audit = new DecisionAudit(job, stretch.decisions, reference.attempts, PERTURBED_REPLAYS.margin);
    for (let variant = 1; variant <= PERTURBED_REPLAYS.count; variant++) {
      if (audit.allExplained && firstWrongSlot() < 0) break;
      const perturbed = replayStretch(integrator, path, stretch, variant);
      audit.addPerturbedReplay(perturbed.attempts);
      for (const [s, value] of perturbed.slots.entries())
        allowed[s] = Math.max(allowed[s], PERTURBED_REPLAYS.margin * Math.abs(value - reference.slots[s]) || 0);
    }

    const slot = firstWrongSlot();
    if (slot >= 0) {
      const name = job.system.components[slot]?.name ?? 'a path functional, jump clock or sensitivity';
      const [inF32, inF64] = [onDevice[slot], reference.slots[slot]].map((value) => value.toPrecision(8));
      return `${name} is ${inF32} on the device and ${inF64} in f64`;
    }
    if (!audit.allExplained) return 'the device and the f64 integrator disagree about which steps to accept';
    // The worst gap is reported on a scale where `ALLOWED_GAP` is the limit.
    findings.worst = largest([findings.worst, ...gaps.map((gap, s) => (ALLOWED_GAP * gap) / allowed[s])]);
    return undefined;
  }

  /**
   * Integrates a whole path independently in f64, and adds its gaps to the findings. They show how rounding adds up.
   */
  private measureWholePath({ path, slotsAtOutputs }: Trace, findings: Findings): void {
    const { inspected, job } = this;
    const onDevice = slotsAtOutputs.map((slots, i) => observeLane(this.integrator, slots, inspected[i]));
    const integrator = once(this, 'f64 integrator', () => new PathIntegrator(job));
    integrator.start(path);
    findings.paths++;
    for (const [i, output] of inspected.entries()) {
      if (integrator.failure || !integrator.advanceAndObserve(output)) break;
      integrator.observed.forEach((value, channel) => {
        // `gaps` has two sums, of the gaps and of their squares, for each inspected output and each observed value. A
        // gap of NaN counts as 0.
        const index = 2 * (i * job.channels + channel);
        const gap = onDevice[i][channel] - value || 0;
        findings.gaps[index] = (findings.gaps[index] ?? 0) + gap;
        findings.gaps[index + 1] = (findings.gaps[index + 1] ?? 0) + gap * gap;
      });
    }
  }
}
