/** Tests that a run survives the loss of its WebGPU device, and still gives the same numbers. */
import { expect, test, vi } from 'vitest';
import { SOFTWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { Workspace } from '../../src/backends/webgpu/workspace.js';
import { createLibrary } from '../../src/hosts/library.js';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { expectSameResult, model, OPTIONS } from './support.js';

const CHUNK_PATHS = 16_384;

/** Returns `simulate`, the set of devices that it has opened, and a function that destroys the latest of them. */
function libraryWithDestroyableDevice(concurrency) {
  const platform = nodePlatform();
  const opened = new Set();
  const device = async () => {
    const current = await platform.device();
    opened.add(current);
    return current;
  };
  const { simulate } = createLibrary({
    cpu: platform.cpu,
    device,
    tuning: { ...SOFTWARE_TUNING, maxChunkLanes: CHUNK_PATHS, concurrency },
  });
  return { simulate, opened, destroy: () => [...opened].at(-1).gpu.destroy() };
}

test.each([1, 2])('a device destroyed in mid-run is opened again, with %i chunks in flight', async (concurrency) => {
  const { simulate, opened, destroy } = libraryWithDestroyableDevice(concurrency);
  const undisturbed = await simulate(model, OPTIONS);
  const progress = [];
  const onProgress = ({ paths }) => {
    if (paths > 2 * CHUNK_PATHS && !progress.some((earlier) => earlier > 2 * CHUNK_PATHS)) destroy();
    progress.push(paths);
  };
  const result = await simulate(model, { ...OPTIONS, onProgress });
  expect(opened.size).toBe(2);
  expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  expect(result.warnings[0]).toMatch(/was lost and opened again.*reason given was: device was destroyed/i);
  expectSameResult({ ...result, warnings: result.warnings.slice(1) }, undisturbed);
});

test('after a watchdog resets the device during a large dispatch, the run continues with smaller ones', async () => {
  const { simulate, opened, destroy } = libraryWithDestroyableDevice(1);
  const undisturbed = await simulate(model, OPTIONS);
  const { dispatch } = Workspace.prototype;
  const watchdog = vi.spyOn(Workspace.prototype, 'dispatch').mockImplementation(function (kernel, lanes, rows) {
    if (lanes === CHUNK_PATHS) destroy();
    dispatch.call(this, kernel, lanes, rows);
  });
  const result = await simulate(model, OPTIONS).finally(() => watchdog.mockRestore());
  expect(opened.size).toBe(2);
  expectSameResult({ ...result, warnings: result.warnings.slice(1) }, undisturbed);
});

test('a run fails after its device is lost three times on the same paths', async () => {
  const { simulate, opened, destroy } = libraryWithDestroyableDevice(1);
  // With several outputs, progress is reported during a chunk, so the device is destroyed before any chunk ends.
  const error = await simulate(model, { ...OPTIONS, every: 0.25, onProgress: destroy }).catch((thrown) => thrown);
  expect(error.name).toBe('DeviceError');
  expect(error.message).toContain('lost 3 times');
  expect(opened.size).toBe(3);
});
