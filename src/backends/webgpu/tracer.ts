/**
 * Collects the evidence for the CPU check of a GPU run. It reads a few of a chunk's lanes, each of which holds one
 * path, back before and after some dispatches, so that `verify/` can replay the same steps in f64. It also reads whole
 * groups, which are the lanes that the device sums together, so that their sums can be repeated. That is called
 * an audit.
 */
import type { Range } from '../../util/path-ranges.js';
import type { GroupAudit, Trace } from '../backend.js';
import type { Chunk, DispatchTracer } from './chunk.js';
import type { Lane } from './lane-layout.js';
import type { GroupTerms } from './reductions.js';
import type { Stepper } from './round-trip.js';
import type { Schedule } from './schedule.js';

/**
 * At most this many evenly spaced windows are traced. This heuristic trades the CPU check's coverage against its cost.
 */
const MAX_TRACED_WINDOWS = 12;

function isUnchanged(before: Lane, after: Lane): boolean {
  const hasSamePosition = after.root === before.root && after.node === before.node;
  return hasSamePosition && after.slots.every((value, slot) => Object.is(value, before.slots[slot]));
}

/** Returns, for each step attempt that a lane made in one dispatch, whether it was accepted. */
function decisionsOf(before: Lane, after: Lane, stepper: Stepper): boolean[] {
  // The fast stepper moves a lane only by accepting whole root intervals, which are the steps of the coarsest grid. The
  // adaptive stepper leaves its decisions in the status word.
  if (stepper === 'fast') return new Array<boolean>(after.root - before.root).fill(true);
  const bitsAfterLeadingOne = after.status.toString(2).slice(1);
  return [...bitsAfterLeadingOne].map((bit) => bit === '1');
}

/**
 * The traces and audits of one parameter set in one chunk. Its methods only record read-backs, whose results arrive as
 * the chunk runs.
 */
export class Tracer {
  readonly audits: GroupAudit[] = [];
  private readonly traces: Trace[];
  /** The traced lanes, counted from the start of the chunk. */
  private readonly laneRanges: Range[];
  /** The first lane of the set. */
  private readonly firstLane: number;

  /** Any of `tracedPaths` that are outside the chunk are ignored. */
  constructor(
    private readonly chunk: Chunk,
    tracedPaths: readonly Range[],
    readonly set = 0,
  ) {
    const { range, layout } = chunk;
    this.firstLane = set * layout.setLanes;
    this.laneRanges = tracedPaths.flatMap(({ first, count }) => {
      const from = Math.max(first - range.first, 0);
      const to = Math.min(first + count - range.first, range.count);
      return from < to ? { first: this.firstLane + from, count: to - from } : [];
    });
    const firstPath = range.first - this.firstLane;
    this.traces = this.laneRanges.flatMap(({ first, count }) =>
      Array.from({ length: count }, (_, i) => ({ path: firstPath + first + i, stretches: [], slotsAtOutputs: [] })),
    );
  }

  /** Whether any lane of the chunk is traced. */
  get hasLanes(): boolean {
    return this.laneRanges.length > 0;
  }

  /** The indices, among the set's groups, of those in which a range of traced lanes starts. */
  get groups(): number[] {
    const { groupLanes } = this.chunk.layout;
    return [...new Set(this.laneRanges.map(({ first }) => Math.floor((first - this.firstLane) / groupLanes)))];
  }

  /** Records a dispatch between two read-backs, and adds a stretch to the trace of each lane that it advances. */
  readonly traceDispatch: DispatchTracer = (recordDispatch, stepper) => {
    let lanesBefore: Lane[];
    this.chunk.readLanes(this.laneRanges, (lanes) => {
      lanesBefore = lanes;
    });
    recordDispatch();
    this.chunk.readLanes(this.laneRanges, (lanes) => {
      for (const [i, after] of lanes.entries()) {
        const before = lanesBefore[i];
        if (after.failed || isUnchanged(before, after)) continue;
        this.traces[i].stretches.push({ before, after, decisions: decisionsOf(before, after, stepper) });
      }
    });
  };

  /**
   * Adds the current slots (the numbers carried between steps) of each traced lane to its trace. The lanes must be at
   * an output time.
   */
  traceOutput(): void {
    if (!this.hasLanes) return;
    this.chunk.readLanes(this.laneRanges, (lanes) => {
      for (const [i, { failed, slots }] of lanes.entries()) if (!failed) this.traces[i].slotsAtOutputs.push(slots);
    });
  }

  /** Adds an audit of a group at the current output, which has the slots of all its lanes and the device's sums. */
  auditGroup(group: number, output: number, termsOf: GroupTerms): void {
    const { groupLanes } = this.chunk.layout;
    const first = this.firstLane + group * groupLanes;
    const count = Math.min(groupLanes, this.chunk.range.count - group * groupLanes);
    this.chunk.readLanes([{ first, count }], (lanes) => {
      const slotsByLane = lanes.filter(({ failed }) => !failed).map(({ slots }) => slots);
      this.audits.push({ output, lanes: slotsByLane, terms: termsOf(first / groupLanes) });
    });
  }

  /** Returns the traces of the lanes that reached all `outputCount` traced outputs without failing. */
  completeTraces(outputCount: number): Trace[] {
    return this.traces.filter((trace) => trace.slotsAtOutputs.length === outputCount);
  }
}

/** Returns the function that traces a dispatch for all of `tracers`, if the window is one of those that are traced. */
export function tracerForWindow(
  tracers: readonly Tracer[],
  { windows }: Schedule,
  windowIndex: number,
): DispatchTracer | undefined {
  const active = tracers.filter(({ hasLanes }) => hasLanes);
  if (!active.length || windowIndex % Math.ceil(windows.length / MAX_TRACED_WINDOWS) !== 0) return undefined;
  return (recordDispatch, stepper) =>
    active.reduce((inner, tracer) => () => tracer.traceDispatch(inner, stepper), recordDispatch)();
}
