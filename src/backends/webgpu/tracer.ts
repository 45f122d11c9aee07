/** Has a few of a chunk's lanes copied between dispatches, for the CPU to check. */
import { GROUP } from '../../statistics/sums.js';
import type { Range } from '../../util/path-ranges.js';
import type { GroupAudit, Trace } from '../backend.js';
import type { Chunk, Watcher } from './chunk.js';
import type { Lane } from './lane-layout.js';
import type { GroupTerms } from './reductions.js';

export class Tracer {
  readonly audits: GroupAudit[] = [];
  private readonly traces: Trace[];
  private readonly ranges: Range[];

  /** `traced` counts paths; those outside the chunk are ignored. */
  constructor(
    private readonly chunk: Chunk,
    traced: readonly Range[],
  ) {
    const { range } = chunk;
    this.ranges = traced.flatMap(({ first, count }) => {
      const [from, to] = [Math.max(first - range.first, 0), Math.min(first + count - range.first, range.count)];
      return from < to ? { first: from, count: to - from } : [];
    });
    this.traces = this.ranges.flatMap(({ first, count }) =>
      Array.from({ length: count }, (_, i) => ({ path: range.first + first + i, stretches: [], slotsAtOutputs: [] })),
    );
  }

  get isIdle(): boolean {
    return this.ranges.length === 0;
  }

  /** The groups of the chunk that hold a traced lane. */
  get groups(): number[] {
    return [...new Set(this.ranges.map(({ first }) => Math.floor(first / GROUP)))];
  }

  readonly watch: Watcher = (dispatch, stepper) => {
    let earlier: Lane[];
    this.chunk.look(this.ranges, (lanes) => (earlier = lanes));
    dispatch();
    this.chunk.look(this.ranges, (lanes) =>
      lanes.forEach((after, i) => {
        const before = earlier[i];
        const stays = after.root === before.root && after.node === before.node;
        if (after.failed || (stays && after.slots.every((value, s) => Object.is(value, before.slots[s])))) return;
        const decisions =
          stepper === 'stride'
            ? new Array<boolean>(after.root - before.root).fill(true)
            : [...after.note.toString(2).slice(1)].map((bit) => bit === '1');
        this.traces[i].stretches.push({ before, after, decisions });
      }),
    );
  };

  visit(): void {
    if (this.isIdle) return;
    this.chunk.look(this.ranges, (lanes) =>
      lanes.forEach(({ failed, slots }, i) => failed || this.traces[i].slotsAtOutputs.push(slots)),
    );
  }

  audit(group: number, output: number, termsOf: GroupTerms): void {
    const first = group * GROUP;
    this.chunk.look([{ first, count: Math.min(GROUP, this.chunk.range.count - first) }], (all) => {
      const lanes = all.filter(({ failed }) => !failed).map(({ slots }) => slots);
      this.audits.push({ output, lanes, terms: termsOf(group) });
    });
  }

  /** The traces of the lanes that made every one of `visits` visits. */
  complete(visits: number): Trace[] {
    return this.traces.filter((trace) => trace.slotsAtOutputs.length === visits);
  }
}
