/** Identifies stored results that an earlier release computed from a wrong reading of their model. */
import type { Definition } from './definition.js';

/**
 * Returns why a result that was stored by this `version` of sdegpu does not belong to the model as it is read today, or
 * `undefined` if it does. The reason is a clause to be placed in a longer message.
 */
export function misreadingReason(version: string | undefined, { wasMisread }: Definition): string | undefined {
  return wasMisread && version === '0.1.0'
    ? 'sdegpu 0.1.0 computed it, and took the positive part in its model, as in (S - K)^+ + 1, for a power'
    : undefined;
}
