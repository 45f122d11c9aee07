import type { Definition } from './definition.js';

/** Why the numbers that this version of sdegpu stored are not those of the model, if they are not. */
export function misreadingReason(version: string | undefined, { wasMisread }: Definition): string | undefined {
  return wasMisread && version === '0.1.0'
    ? 'sdegpu 0.1.0 computed it, and took the positive part in its model, as in (S - K)^+ + 1, for a power'
    : undefined;
}
