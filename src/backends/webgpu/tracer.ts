/**
 * Collects the evidence for the CPU check of a GPU run. It reads a few of a chunk's lanes, each of which holds one
 * path, back before and after some dispatches, so that `verify/` can replay the same steps in f64. It also reads whole
 * groups, which are the 4,096 lanes that the device sums together, so that their sums can be repeated. That is called
 * an audit.
 */
import { GROUP } from '../../statistics/sums.js';
import type { Range } from '../../util/path-ranges.js';
import type { GroupAudit, Trace } from '../backend.js';
import type { Chunk, DispatchTracer } from './chunk.js';
import type { Lane } from './lane-layout.js';
import type { GroupTerms } from './reductions.js';
import type { Stepper } from './round-trip.js';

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

/** The traces and audits of one chunk. Its methods only record read-backs, whose results arrive as the chunk runs. */
export class Tracer {
  readonly audits: GroupAudit[] = [];
  private readonly traces: Trace[];
  /** The traced lanes, counted from the start of the chunk. */
  private readonly laneRanges: Range[];

  /** Any of `tracedPaths` that are outside the chunk are ignored. */
  constructor(
    private readonly chunk: Chunk,
    tracedPaths: readonly Range[],
  ) {
    const { range } = chunk;
    this.laneRanges = tracedPaths.flatMap(({ first, count }) => {
      const from = Math.max(first - range.first, 0);
      const to = Math.min(first + count - range.first, range.count);
      return from < to ? { first: from, count: to - from } : [];
    });
    this.traces = this.laneRanges.flatMap(({ first, count }) =>
      Array.from({ length: count }, (_, i) => ({ path: range.first + first + i, stretches: [], slotsAtOutputs: [] })),
    );
  }

  /** Whether any lane of the chunk is traced. */
  get hasLanes(): boolean {
    return this.laneRanges.length > 0;
  }

  /** The indices of the chunk's groups in which a range of traced lanes starts. */
  get groups(): number[] {
    return [...new Set(this.laneRanges.map(({ first }) => Math.floor(first / GROUP)))];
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
    const first = group * GROUP;
    const count = Math.min(GROUP, this.chunk.range.count - first);
    this.chunk.readLanes([{ first, count }], (lanes) => {
      const slotsByLane = lanes.filter(({ failed }) => !failed).map(({ slots }) => slots);
      this.audits.push({ output, lanes: slotsByLane, terms: termsOf(group) });
    });
  }

  /** Returns the traces of the lanes that reached all `outputCount` traced outputs without failing. */
  completeTraces(outputCount: number): Trace[] {
    return this.traces.filter((trace) => trace.slotsAtOutputs.length === outputCount);
  }
}
