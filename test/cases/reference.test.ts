// Further cases, whose answers come from QuantLib and from the scripts in bench/peers/reference/.
import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { sized } from '../support/power.js';

/**
 * A case at full size must estimate each sensitivity to 5%. The sensitivity to a jump rate is noisy, because a bump
 * changes the number of jumps on few paths, and the case's own 100,000 paths reach only 5.7%. So it is given more.
 */
const FURTHER_FLAGS = sized({ quick: {}, full: { 'quantlib-merton-jump-greeks': ['--paths', '200000'] } });

test.each(casesIn('test/cases/reference'))('%s holds on the GPU', (name, spec) => {
  const args = [...spec.args, ...(FURTHER_FLAGS[name] ?? [])];
  return expectCase('gpu', { ...spec, args }, sized({ quick: 8192, full: Infinity }));
});
