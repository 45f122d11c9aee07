/**
 * `integral(x)`: the integral of x over time from the start. `system/system.ts` adds it to the system as a component.
 */
import type { FunctionalKind } from './kind.js';

export const integral: FunctionalKind<'integral'> = {
  name: 'integral',
  calls: [{ name: 'integral', usage: 'x', minArguments: 1, maxArguments: 1 }],
  isIntegrated: true,
  isSum: true,
};
