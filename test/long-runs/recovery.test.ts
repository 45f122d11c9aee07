import { expect, test, vi } from 'vitest';
import { SOFTWARE_TUNING } from '../../src/backends/webgpu/schedule.js';
import { Workspace } from '../../src/backends/webgpu/workspace.js';
import { createLibrary } from '../../src/hosts/library.js';
import { nodePlatform } from '../../src/hosts/node/platform.js';
import { expectSame, model, OPTIONS } from './support.js';

const CHUNK = 16_384;

/** A library, and what destroys the device that it has open. */
function fragile(concurrency) {
  const platform = nodePlatform();
  const opened = new Set();
  const device = () => platform.device().then((own) => (opened.add(own), own));
  const { simulate } = createLibrary({
    cpu: platform.cpu,
    device,
    tuning: { ...SOFTWARE_TUNING, maxChunkLanes: CHUNK, concurrency },
  });
  return { simulate, opened, destroy: () => [...opened].at(-1).gpu.destroy() };
}

test.each([1, 2])('a device destroyed in mid-run is opened again, with %i chunks in flight', async (concurrency) => {
  const { simulate, opened, destroy } = fragile(concurrency);
  const plain = await simulate(model, OPTIONS);
  const progress = [];
  const onProgress = ({ paths }) => {
    if (paths > 2 * CHUNK && !progress.some((earlier) => earlier > 2 * CHUNK)) destroy();
    progress.push(paths);
  };
  const result = await simulate(model, { ...OPTIONS, onProgress });
  expect(opened.size).toBe(2);
  expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  expect(result.warnings[0]).toMatch(/was lost and opened again.*reason given was: device was destroyed/i);
  expectSame({ ...result, warnings: result.warnings.slice(1) }, plain);
});

test('a device whose watchdog ends large dispatches gets shorter ones, and gives the same numbers', async () => {
  const { simulate, opened, destroy } = fragile(1);
  const plain = await simulate(model, OPTIONS);
  const { dispatch } = Workspace.prototype;
  const watchdog = vi.spyOn(Workspace.prototype, 'dispatch').mockImplementation(function (kernel, lanes, rows) {
    if (lanes === CHUNK) destroy();
    dispatch.call(this, kernel, lanes, rows);
  });
  const result = await simulate(model, OPTIONS).finally(() => watchdog.mockRestore());
  expect(opened.size).toBe(2);
  expectSame({ ...result, warnings: result.warnings.slice(1) }, plain);
});

test('a device that is lost again and again is given up', async () => {
  const { simulate, opened, destroy } = fragile(1);
  // With several outputs, progress is told within a chunk, so no chunk ever ends.
  const error = await simulate(model, { ...OPTIONS, every: 0.25, onProgress: destroy }).catch((thrown) => thrown);
  expect(error.name).toBe('DeviceError');
  expect(error.message).toContain('lost 3 times');
  expect(opened.size).toBe(3);
});
