// The cases with known answers, on the GPU back end.
import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { sized } from '../support/power.js';

/** Cases with about a thousand steps or with many states get the fewest paths. */
function quickPaths(name) {
  if (name === 'index-heat') return 1024;
  return /^(paper|index)/.test(name) ? 4096 : 8192;
}

test.each(casesIn('test/cases'))('%s holds on the GPU', (name, spec) =>
  expectCase('gpu', spec, sized({ quick: quickPaths(name), full: Infinity })),
);
