import { describe, expect, test, vi } from 'vitest';
import { Device } from '../../src/backends/webgpu/device.js';
import { HARDWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { formatResult } from '../../src/report/format.js';
import { readStored } from '../../src/stored/read-result.js';
import { device, libraryOn, onGpu, tampered } from '../support/gpu.js';
import { failureOf, onCpu, sde } from '../support/models.js';

const DECAY = sde({ X: 1 }, 'dX = -X*dt + dW', { time: { end: 1, every: 0.002 } });
const SMALL = { paths: 500, method: 'euler', step: 0.25, every: 0.5 };

describe.each(['The general stepper', 'Partial sums to one total'])('a driver that refuses "%s"', (title) => {
  const refusing = () =>
    libraryOn(new Device(tampered((code) => (code.includes(title) ? `${code} nonsense` : code)).device));

  test('leaves auto on the CPU', async () => {
    const result = await refusing().ensemble(DECAY, { ...SMALL, backend: 'auto' });
    expect(result.backend).toBe('cpu');
    expect(result.warnings[0]).toMatch(/on the CPU.*could not compile the kernel \(.+\)/);
    expect(result.observables).toEqual((await onCpu.ensemble(DECAY, SMALL)).observables);
  });

  test('ends --backend gpu', async () => {
    const { name, message } = await failureOf(refusing().ensemble(DECAY, SMALL));
    expect([name, message]).toEqual(['DeviceError', expect.stringMatching(/could not compile.*--backend cpu/)]);
  });
});

test('--timings counts what the device saw, and changes no number', async () => {
  const submit = vi.spyOn(Object.getPrototypeOf(device.gpu.queue), 'submit');
  const { timings, ...timed } = await onGpu.simulate(DECAY, { ...SMALL, timings: true });
  expect(timings.submits).toBe(submit.mock.calls.length);
  submit.mockRestore();
  expect(timings.readBacks).toBeGreaterThan(1);
  expect(timings.device).toBeGreaterThan(0);
  expect(timings.paths).toBeLessThanOrEqual(timed.seconds);
  expect({ ...timed, seconds: 0 }).toEqual({ ...(await onGpu.simulate(DECAY, SMALL)), seconds: 0 });
  const stored = readStored(await formatResult({ ...timed, timings }, 'json'), 'result.json');
  expect(await formatResult(stored)).toContain(`${timings.submits} submits, ${timings.readBacks} read-backs`);
});

test('in the hardware layout, kernels compile before the plan is made, and 500 outputs take a few trips', async () => {
  const own = new Device(device.gpu);
  const compile = vi.spyOn(own, 'compile');
  const { timings } = await libraryOn(own, HARDWARE_TUNING).simulate(DECAY, {
    paths: 8192,
    method: 'euler',
    timings: true,
  });
  const [stepper] = compile.mock.calls[0];
  expect(stepper.wgsl).toContain('The fast stepper');
  // Once ahead, and once more by the run, which found it there.
  expect(compile.mock.calls.filter(([{ wgsl }]) => wgsl === stepper.wgsl)).toHaveLength(2);
  expect(timings.readBacks).toBeLessThan(40);
});
