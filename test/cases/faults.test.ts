// Models that invite a wrong number or a needless failure. The first line of each file says what it guards against.
import { test } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { sized } from '../support/power.js';

/** The swaption's rule is learnt from a fraction of the paths, and its loss of 4% needs this many to be seen. */
const quickPaths = (name) => (name === 'swaption' ? 32_768 : 4096);

for (const [name, spec] of casesIn('test/cases/faults')) {
  const named = spec.args.includes('--backend') && spec.args[spec.args.indexOf('--backend') + 1];
  test.each(named ? [named] : ['cpu', 'gpu'])(`${name} holds on the %s`, (backend) =>
    expectCase(backend, spec, sized({ quick: quickPaths(name), full: Infinity })),
  );
}
