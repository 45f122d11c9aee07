/**
 * Plans the order in which events get their turns at one instant. A pass goes through events in the order of the file.
 * One pass is not enough if an event can trigger another that comes before it, so further passes follow for the events
 * that may have been triggered too late for their turn.
 *
 * An event is watched if its condition is tested continuously, and not only at dates. Its causes are the other events
 * that can change its condition. Events are identified by their indices.
 */
import type { Event } from '../../model/definition.js';
import { intersects, type EventConditions } from './conditions.js';

/**
 * The most passes at one instant. Each adds to the size of the program, and an event that is still triggered after the
 * last fires as the next step begins. The value is a heuristic, which covers a chain of four events in reverse order.
 */
const MAX_PASSES = 4;

/** One event's turn in a pass. */
export interface Turn {
  readonly event: number;
  /**
   * The earlier events that must act first if they have been triggered since their own turns. This event then waits for
   * the next pass too, so that events which are triggered together act in the order of the file.
   */
  readonly yieldsTo: readonly number[];
}

/** Returns the passes of one instant. The first gives every event a turn. */
export function planPasses(
  events: readonly Event[],
  { reads, changes }: EventConditions,
  causes: readonly (readonly number[])[],
): Turn[][] {
  const orderMatters = (a: number, b: number): boolean =>
    events[a].stop ||
    events[b].stop ||
    intersects(changes[a], reads[b]) ||
    intersects(changes[b], reads[a]) ||
    intersects(changes[a], changes[b]);

  const passes: Turn[][] = [];
  let current = new Set(events.keys());
  for (;;) {
    const turns: Turn[] = [];
    const next = new Set<number>();
    for (const event of events.keys()) {
      const triggering = causes[event].filter((cause) => !events[cause].stop);
      const mayBeTriggeredInPass = current.has(event) && triggering.some((c) => c < event && current.has(c));
      const yieldsTo = mayBeTriggeredInPass ? [...next].filter((earlier) => orderMatters(earlier, event)) : [];
      if (current.has(event)) turns.push({ event, yieldsTo });
      if (yieldsTo.length || triggering.some((cause) => (cause > event ? current : next).has(cause))) next.add(event);
    }
    passes.push(turns);
    // Events that can trigger each other in a circle would need passes without end. They get two.
    const isCircular = passes.length > 1 && next.size >= current.size;
    if (!next.size || isCircular || passes.length === MAX_PASSES) return passes;
    current = next;
  }
}
