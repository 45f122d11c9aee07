/** Tests how runs deal with a device: kernels that fail to compile, timings, and compiling ahead of the plan. */
import { describe, expect, test, vi } from 'vitest';
import { Device } from '../../src/backends/webgpu/device.js';
import { HARDWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { formatResult } from '../../src/report/format.js';
import { readStored } from '../../src/stored/read-result.js';
import { device, libraryOn, onGpu, tampered } from '../support/gpu.js';
import { failureOf, onCpu, sde } from '../support/models.js';

const DECAY = sde({ X: 1 }, 'dX = -X*dt + dW', { time: { end: 1, every: 0.002 } });
const SMALL_RUN = { paths: 500, method: 'euler', step: 0.25, every: 0.5 };

// Each kernel is identified by the opening words of its shader's comment.
describe.each(['The adaptive stepper', 'The second stage of summing'])(
  'if the kernel "%s" does not compile',
  (title) => {
    const libraryWithBrokenKernel = () =>
      libraryOn(new Device(tampered((code) => (code.includes(title) ? `${code} nonsense` : code)).device));

    test('--backend auto falls back to the CPU with a warning', async () => {
      const result = await libraryWithBrokenKernel().ensemble(DECAY, { ...SMALL_RUN, backend: 'auto' });
      expect(result.backend).toBe('cpu');
      expect(result.warnings[0]).toMatch(/on the CPU.*could not compile the kernel \(.+\)/);
      expect(result.observables).toEqual((await onCpu.ensemble(DECAY, SMALL_RUN)).observables);
    });

    test('--backend gpu fails with a device error', async () => {
      const { name, message } = await failureOf(libraryWithBrokenKernel().ensemble(DECAY, SMALL_RUN));
      expect([name, message]).toEqual(['DeviceError', expect.stringMatching(/could not compile.*--backend cpu/)]);
    });
  },
);

test('--timings counts the submits and read-backs, and does not change the result', async () => {
  const submit = vi.spyOn(Object.getPrototypeOf(device.gpu.queue), 'submit');
  const { timings, ...timed } = await onGpu.simulate(DECAY, { ...SMALL_RUN, timings: true });
  expect(timings.submits).toBe(submit.mock.calls.length);
  submit.mockRestore();
  expect(timings.readBacks).toBeGreaterThan(1);
  expect(timings.device).toBeGreaterThan(0);
  expect(timings.paths).toBeLessThanOrEqual(timed.seconds);
  expect({ ...timed, seconds: 0 }).toEqual({ ...(await onGpu.simulate(DECAY, SMALL_RUN)), seconds: 0 });
  const stored = readStored(await formatResult({ ...timed, timings }, 'json'), 'result.json');
  expect(await formatResult(stored)).toContain(`${timings.submits} submits, ${timings.readBacks} read-backs`);
});

test('with the hardware tuning, kernels compile during planning, and 500 outputs need few read-backs', async () => {
  const freshDevice = new Device(device.gpu);
  const compile = vi.spyOn(freshDevice, 'compile');
  const { timings } = await libraryOn(freshDevice, HARDWARE_TUNING).simulate(DECAY, {
    paths: 8192,
    method: 'euler',
    timings: true,
  });
  const [stepper] = compile.mock.calls[0];
  expect(stepper.wgsl).toContain('The fast stepper');
  // The kernel is requested once during planning, and once by the run, which finds it in the device's cache.
  expect(compile.mock.calls.filter(([{ wgsl }]) => wgsl === stepper.wgsl)).toHaveLength(2);
  expect(timings.readBacks).toBeLessThan(40);
});
