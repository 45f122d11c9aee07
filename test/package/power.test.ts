import { expect, test } from 'vitest';
import { execute } from './support.js';

test('only the mode of `npm run test:full` gives the statistical tests their full sizes', async () => {
  const titlesIn = async (mode) => {
    const list = ['node_modules/vitest/vitest.mjs', 'list', '--mode', mode, 'test/cases/rough.test.ts'];
    return (await execute(process.execPath, list)).stdout;
  };
  // That file adds one case at full size.
  expect(await titlesIn('full')).toContain('event-decision holds');
  const quickTitles = await titlesIn('test');
  expect(quickTitles).toContain('event-rebate holds');
  expect(quickTitles).not.toContain('event-decision holds');
});
