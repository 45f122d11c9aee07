import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { onGpu } from '../support/gpu.js';

test.each(casesIn('test/cases/reference'))('%s holds on the GPU', (_, spec) => expectCase(onGpu, 'gpu', spec, 8192));
