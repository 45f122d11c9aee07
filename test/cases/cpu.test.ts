import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { onCpu } from '../support/models.js';

const basic = casesIn('test/cases').filter(([name]) => name.startsWith('basic'));

test.each(basic)('%s holds on the CPU', (name, spec) =>
  expectCase(onCpu, 'cpu', spec, name === 'basic-many-steps' ? 32 : 8192),
);
