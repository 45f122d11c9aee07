// The cases with known answers, on the CPU back end.
import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { sized } from '../support/power.js';

/**
 * Cases with about a thousand steps or with many states get the fewest paths. 8,192 paths hold a normal variance to 7%.
 */
function quickPaths(name) {
  if (name === 'index-heat') return 1024;
  if (name.startsWith('index')) return 4096;
  if (name.startsWith('paper')) return 8192;
  return 16_384;
}

test.each(casesIn('test/cases'))('%s holds on the CPU', (name, spec) =>
  expectCase('cpu', spec, sized({ quick: quickPaths(name), full: Infinity })),
);
