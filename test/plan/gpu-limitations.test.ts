// The reasons not to use the GPU: their stored form, and their effect on the choice of a back end.
import { expect, test } from 'vitest';
import { cpuBackend } from '../../src/backends/cpu.js';
import { gpuLimitationsOf, storeGpuLimitations, whyGpuCannotRun } from '../../src/backends/gpu-limitation.js';
import { chooseBackend } from '../../src/backends/platform.js';

const unsupported = { kind: 'unsupported', reason: 'X is too large' } as const;
const imprecise = { kind: 'imprecise', reason: 'The early variances are rounded.' } as const;
const slower = { kind: 'slower', reason: 'the run is short' } as const;

test('a plan stores its most severe limitation, under the field names of earlier releases', () => {
  expect(storeGpuLimitations([imprecise, unsupported])).toEqual({ obstacle: unsupported.reason });
  expect(storeGpuLimitations([slower, imprecise])).toEqual({ caveat: imprecise.reason });
  expect(storeGpuLimitations([slower])).toEqual({});
});

test('stored limitations are read back', () => {
  const plans = [[unsupported], [imprecise], []].map((limitations) => ({ f32: storeGpuLimitations(limitations) }));
  expect(plans.map(gpuLimitationsOf)).toEqual([[unsupported], [imprecise], []]);
  expect(plans.map(whyGpuCannotRun)).toEqual([unsupported.reason, undefined, undefined]);
});

test('each kind of limitation has its own effect on the choice of a back end', async () => {
  const platform = { cpu: cpuBackend('CPU'), device: async () => 'No adapter was found.' };
  const warningOf = async (limitation, preference) =>
    (await chooseBackend(platform, [limitation], preference)).origin.warnings.join();
  expect(await warningOf(unsupported, { backend: 'auto' })).toMatch(/because X is too large/);
  await expect(warningOf(unsupported, { backend: 'gpu' })).rejects.toThrow(/cannot use --backend gpu: X is too large/);
  expect(await warningOf(slower, { backend: 'auto' })).toMatch(/because the run is short/);
  // In these two cases the limitation does not rule out the GPU, so the choice goes on to look for a device.
  expect(await warningOf(slower, { backend: 'auto', adapter: 0 })).toMatch(/No adapter was found/);
  expect(await warningOf(imprecise, { backend: 'auto' })).toMatch(/No adapter was found/);
});
