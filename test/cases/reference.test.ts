// Further cases, whose answers come from QuantLib and from the scripts in bench/peers/reference/.
import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { sized } from '../support/power.js';

test.each(casesIn('test/cases/reference'))('%s holds on the GPU', (_, spec) =>
  expectCase('gpu', spec, sized({ quick: 8192, full: Infinity })),
);
