/** Tests the thinning of the learning paths to which a control is fitted. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { effectiveSize, thinned } from '../../src/estimators/importance/fit-control.js';
import { total } from '../../src/util/numbers.js';

test('thinning keeps the weight of every run of paths, and leaves few paths for each effective one', () => {
  const logWeights = fc.array(fc.integer({ min: -12, max: 0 }), {
    minLength: 1,
    maxLength: 400,
    size: 'max',
  });
  const property = fc.property(logWeights, (logarithms) => {
    const weights = logarithms.map(Math.exp);
    const kept = thinned(weights.map((weight, path) => ({ path, weight })));
    const effectiveWeight = total(weights) / effectiveSize(weights);
    expect(kept.length).toBeLessThanOrEqual(4 * effectiveSize(weights) + 1);
    for (const end of weights.keys()) {
      const keptWeight = total(kept.filter(({ path }) => path <= end).map(({ weight }) => weight));
      expect(Math.abs(keptWeight - total(weights.slice(0, end + 1)))).toBeLessThan(effectiveWeight / 4);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});
