/**
 * The CPU's check of the very lanes that were counted. It catches drivers and f32; exact solutions catch the methods.
 *
 * An f32 lane and its f64 twin can part for good reasons: at a marginal decision, at a bound, or through chaos. So
 * the twin replays short stretches from the lane's own state with the lane's own decisions, and where a gap remains,
 * twins that are jostled by f32's rounding show how far apart two honest integrators can end.
 */
import type { GroupAudit, ChunkResult, TracedStretch, Trace } from '../backends/backend.js';
import { ACCEPT, HOLDS_JUMP, Input, TOO_ROUGH } from '../backends/reference/compile.js';
import { STOP, PathIntegrator } from '../backends/reference/integrator.js';
import { nodeStartTime } from '../compile/grid.js';
import type { Job } from '../compile/job.js';
import { occupationIntegrand } from '../compile/features/occupation.js';
import { roundingNoiseEstimator } from '../plan/rounding-noise.js';
import { perturbationPatterns } from '../plan/perturbations.js';
import type { Ensemble } from '../plan/plan.js';
import { inspectedOutputs } from '../plan/presample.js';
import { adderOf, sumsPerOperand } from '../statistics/reduction.js';
import type { Sums } from '../statistics/sums.js';
import { fold } from '../symbolic/node.js';
import { isDiscontinuous } from '../system/structure.js';
import { once } from '../util/memo.js';
import { average, standardDeviation, F32_SPACING, largest, upTo } from '../util/numbers.js';
import type { Range } from '../util/path-ranges.js';

/** A gap may be this share of the ensemble's spread, plus this share of the value for rounding. */
const SPREAD_SHARE = 5e-5;
/** The time in a narrow band is a difference of the times beyond its two levels, and so has fewer digits. */
const OCCUPATION_SHARE = 1e-2;
const ROUNDING = 16 * F32_SPACING;
/** An honest lane is the furthest of so many twins once in 25 times, and the allowance is eight times the furthest. */
const JOSTLED_TWINS = 24;
/** Each place costs the read-back of a group, so lanes are traced in runs. */
const LANES_TOGETHER = 8;
const MOST_PLACES = 16;
export const DEFAULT_CHECKED_PATHS = 64;

type Findings = Sums['findings'];

export interface Disagreement {
  readonly path: number;
  readonly time: number;
  readonly detail: string;
}

/** Short runs of paths, spread evenly from the ensemble's first to its last. */
export function tracedPaths(paths: number, checked: number): Range[] {
  if (checked >= paths) return [{ first: 0, count: paths }];
  const places = Math.min(Math.ceil(checked / LANES_TOGETHER), MOST_PLACES);
  return upTo(places).map((i) => {
    const before = Math.floor((i * checked) / places);
    return {
      first: before + Math.floor(((paths - checked) * i) / (places - 1 || 1)),
      count: Math.floor(((i + 1) * checked) / places) - before,
    };
  });
}

/** Moves each component of a step's result by up to `size` of itself and of its change, in a way set by `pattern`. */
export function perturbProposedSlots(walker: PathIntegrator, size: number, pattern: { state: number }): void {
  const { proposed: tried, slots } = walker;
  for (let s = 0; s < tried.length; s++) {
    pattern.state = (Math.imul(pattern.state, 1664525) + 1013904223) | 0;
    // Counts, signs and values on a bound are exact in f32 too.
    if (Number.isInteger(tried[s]) || tried[s] === slots[s]) continue;
    tried[s] += size * (pattern.state / 2 ** 31) * (Math.abs(tried[s]) + 4 * Math.abs(tried[s] - slots[s]));
  }
}

/** A lane's slots, with a state that is on a bound in f32 on that bound in f64. */
function onBounds({ system }: Job, slots: ArrayLike<number>): number[] {
  const levels = once(system, 'levels', () =>
    system.components.flatMap(({ bounds }, s) =>
      bounds.map(({ location: level }) => [s, system.sampler.constantValue(level)]).reverse(),
    ),
  );
  const values = Array.from(slots);
  for (const [s, level] of levels) if (Math.fround(level) === slots[s]) values[s] = level;
  return values;
}

/** The slots with each remainder added to its whole, where f64 keeps it. */
function whole(job: Job, slots: ArrayLike<number>): number[] {
  const values = onBounds(job, slots);
  for (const [remainder, of] of job.program.remainderOf)
    [values[of], values[remainder]] = [values[of] + values[remainder], 0];
  return values;
}

/** Returns the twin's slots, and whether it could have made each of the lane's decisions. */
function replay(
  walker: PathIntegrator,
  path: number,
  { before, after, decisions }: TracedStretch,
  twin: number,
): { slots: number[]; agrees: boolean } {
  const { tol } = walker.job.spec;
  const pattern = { state: Math.imul(twin, 0x9e3779b9) };
  let [made, agrees] = [0, true];
  walker.resume(path, { ...before, slots: whole(walker.job, before.slots) });
  if (twin) {
    walker.proposed.set(walker.slots);
    walker.slots.fill(0);
    perturbProposedSlots(walker, F32_SPACING / 2, pattern);
    walker.clockFactor = 1 + F32_SPACING * (pattern.state / 2 ** 31);
    walker.slots.set(walker.proposed);
  }
  walker.supervisor = (verdict) => {
    if (made === decisions.length) return STOP;
    const accepted = decisions[made++];
    const error = walker.inputs[Input.error];
    const isMarginal =
      walker.job.program.adaptive &&
      (verdict === ACCEPT || verdict === TOO_ROUGH) &&
      Math.abs(error - tol) < 0.1 * tol + 4 * F32_SPACING;
    agrees &&= accepted === (verdict === ACCEPT) || isMarginal;
    if (twin) perturbProposedSlots(walker, 4 * F32_SPACING, pattern);
    return accepted ? ACCEPT : verdict === ACCEPT ? HOLDS_JUMP : verdict;
  };
  walker.advance(Math.min(after.root + 1, walker.job.grid.roots));
  walker.supervisor = undefined;
  walker.clockFactor = 1;
  return { slots: whole(walker.job, walker.slots), agrees };
}

export class CpuChecker {
  private readonly inspected: number[];
  private readonly job: Job;
  private readonly hasOccupation: boolean;

  constructor(private readonly ensemble: Ensemble) {
    this.job = ensemble.job;
    this.inspected = inspectedOutputs(this.job);
    const { system } = this.job;
    this.hasOccupation = system.components.some((component) => occupationIntegrand(system, component));
  }

  /** Compiled only once there is something to check, which a run on the CPU never has. */
  private get walker(): PathIntegrator {
    return once(this, 'walker', () => new PathIntegrator(this.job));
  }

  /** Adds to the findings in the sums, and returns the first disagreement. */
  examine({ sums: { findings }, traces, audits }: ChunkResult, range: Range): Disagreement | undefined {
    for (const trace of traces) {
      for (const stretch of trace.stretches) {
        const detail = this.compare(trace.path, stretch, findings);
        if (detail)
          return {
            path: trace.path,
            time: nodeStartTime(this.job.grid, stretch.before.root, stretch.before.node),
            detail,
          };
      }
      this.follow(trace, findings);
    }
    for (const audit of audits) {
      const detail = this.recount(audit);
      if (detail) return { path: range.first, time: this.job.times[audit.output], detail };
    }
    return undefined;
  }

  private compare(path: number, stretch: TracedStretch, findings: Findings): string | undefined {
    const { job, walker, inspected } = this;
    const next = inspected.findIndex((output) => job.grid.outputRoots[output] >= stretch.after.root);
    const [start, lane] = [stretch.before, stretch.after].map(({ slots }) => whole(job, slots));
    const twin = replay(walker, path, stretch, 0);
    const gaps = lane.map((value, s) => Math.abs(value - twin.slots[s]));
    const allowed = lane.map((value, s) => {
      const spread = Math.max(this.ensemble.plan.spreads[next][s] ?? 0, Math.abs(twin.slots[s] - start[s]));
      // The chance of a barrier or a digital likewise rests on a small distance between large numbers.
      const isRough =
        job.program.observation.smoothed?.slots.includes(s) ||
        (this.hasOccupation && !job.system.components[s]?.diffusion.size);
      const share = isRough ? OCCUPATION_SHARE : SPREAD_SHARE;
      return share * spread + ROUNDING * Math.min(Math.abs(value), Math.abs(twin.slots[s])) + 1e-37;
    });
    const stray = (): number => gaps.findIndex((gap, s) => !(gap <= allowed[s]));
    let { agrees } = twin;
    for (let n = 1; n <= JOSTLED_TWINS && (!agrees || stray() >= 0); n++) {
      const other = replay(walker, path, stretch, n);
      agrees ||= other.agrees;
      other.slots.forEach((value, s) => (allowed[s] = Math.max(allowed[s], 8 * Math.abs(value - twin.slots[s]) || 0)));
    }
    const s = stray();
    if (s >= 0)
      return `${job.system.components[s]?.name ?? 'a path functional, jump clock or sensitivity'} is ${lane[s].toPrecision(8)} on the device and ${twin.slots[s].toPrecision(8)} in f64`;
    if (!agrees) return 'the device accepts or rejects steps that the f64 integrator does not';
    findings.worst = largest([findings.worst, ...gaps.map((gap, i) => (SPREAD_SHARE * gap) / allowed[i])]);
    return undefined;
  }

  /** The twin goes the whole way by itself, to measure how rounding adds up. */
  private follow({ path, slotsAtOutputs: visits }: Trace, findings: Findings): void {
    const { walker, inspected, job } = this;
    const ofLane = visits.map((slots, i) => this.observe(slots, inspected[i]));
    walker.start(path);
    findings.paths++;
    inspected.forEach((output, i) => {
      if (walker.failure || !walker.advanceAndObserve(output)) return;
      walker.observed.forEach((value, channel) => {
        const at = 2 * (i * job.channels + channel);
        const gap = ofLane[i][channel] - value || 0;
        findings.gaps[at] = (findings.gaps[at] ?? 0) + gap;
        findings.gaps[at + 1] = (findings.gaps[at + 1] ?? 0) + gap * gap;
      });
    });
  }

  private observe(slots: readonly number[], output: number): number[] {
    const { walker } = this;
    walker.slots.set(onBounds(this.job, slots));
    walker.observe(output);
    // Thousands of lanes come here, and `Array.from` is several times slower.
    const values: number[] = [];
    for (let c = 0; c < walker.observed.length; c++) values.push(walker.observed[c]);
    return values;
  }

  /** Observes and sums a whole group's lanes again, which tests the device's observables and its reduction. */
  private recount({ lanes, output, terms }: GroupAudit): string | undefined {
    const { job, plan, statistics } = this.ensemble;
    const [size, channels] = [job.noise.sampleSize, upTo(job.channels)];
    const [shifts, units] = [plan.standardisation.shifts, plan.standardisation.units].map((all) =>
      all.slice(output * job.channels, (output + 1) * job.channels),
    );
    const observed = lanes.map((slots) => this.observe(slots, output));
    const columns = channels.map((c) => observed.map((row) => (row[c] - shifts[c]) / units[c]));
    const reach = columns.map((values) => largest(values.map(Math.abs)));
    const typical = columns.map((values) => Math.hypot(average(values), standardDeviation(values)));
    const rounding = this.roundingOf(lanes, output, observed);
    const blurred = channels.map(
      (c) =>
        typical[c] +
        1e-4 * standardDeviation(columns[c]) +
        1e-5 * (Math.abs(shifts[c]) / units[c] + reach[c]) +
        rounding[c] / units[c],
    );
    const hasEdge = fold<boolean>(
      job.program.observation.channels,
      (node, args) => isDiscontinuous(node) || args.includes(true),
    );
    for (const reduction of lanes.length ? statistics.reductions.filter(({ auditedTerms: audited }) => audited) : []) {
      const [add, found] = [adderOf(reduction, job), terms[reduction.key]];
      const sumOf = (paths: number, value: (path: number, channel: number) => number): Float64Array => {
        const [sums, sample] = [new Float64Array(found.length), new Float64Array(size * job.channels)];
        for (let path = 0; path < paths; path += size) {
          for (let i = 0; i < sample.length; i++)
            sample[i] = value(path + Math.floor(i / job.channels), i % job.channels);
          add(sample, sums);
        }
        return sums.map((sum) => sum / paths);
      };
      const expected = sumOf(lanes.length, (lane, c) => columns[c][lane]);
      const [usual, moved, furthest] = [typical, blurred, reach].map((sizes) => sumOf(size, (_, c) => sizes[c]));
      for (const [i, operand] of reduction.operands.entries()) {
        // Two lanes may fall on the other side of a payoff's edge.
        const strays = operand.some((c) => hasEdge[c]) && lanes.length > 100 ? 2 / lanes.length : 0;
        const isRight = (at: number): boolean =>
          Math.abs(found[at] / lanes.length - expected[at]) <= moved[at] - usual[at] + strays * furthest[at];
        if (upTo(reduction.auditedTerms).every((k) => isRight(i * sumsPerOperand(reduction) + k))) continue;
        const { observables } = job.instance.definition;
        const names = operand.map((c) => observables[c % observables.length].name).join(' and ');
        return `the device's sums of ${names} are not those of its own lanes in f64`;
      }
    }
    return undefined;
  }

  /** How far f32 rounding, of the states and after them, moves each channel. It matters where large terms cancel, as in a sensitivity. */
  private roundingOf(lanes: GroupAudit['lanes'], output: number, observed: readonly number[][]): number[] {
    const { system, program, channels } = this.job;
    const all = once(this, 'nudges', () => perturbationPatterns(program.initial.length));
    const moved = lanes.slice(0, 16).map((slots) =>
      all.map((factors) => {
        const nudge = (value: number, s: number): number =>
          factors[s]
            ? value + factors[s] * ROUNDING * (Math.abs(value) + Number(system.components[s]?.logarithmic ?? true))
            : value;
        return this.observe(slots.map(nudge), output);
      }),
    );
    // A sensitivity's error includes that dust. In an observable it would be a loss that nothing reports.
    const { length } = system.instance.definition.observables;
    const dust = moved.map((_, lane) =>
      channels > length
        ? once(this, 'dust', () => roundingNoiseEstimator(this.job))(lanes[lane], output).fill(0, 0, length)
        : [],
    );
    const gapOf = (lane: number, c: number): number =>
      largest(moved[lane].map((row) => Math.abs(row[c] - observed[lane][c]) || 0)) +
      (ROUNDING / F32_SPACING) * (dust[lane][c] ?? 0);
    return upTo(channels).map((c) => average(moved.map((_, lane) => gapOf(lane, c))));
  }
}
