/**
 * Opens a device with the limits that its adapter really has. A device gets only WebGPU's default limits unless it asks
 * for more, and those allow no more than 128 MiB in one storage binding, however large the GPU is.
 */

/** The limits that decide how many paths fit on a device at once. */
const REQUESTED_LIMITS = [
  'maxStorageBufferBindingSize',
  'maxBufferSize',
  'maxStorageBuffersPerShaderStage',
  'maxTextureDimension2D',
] as const;

/**
 * Requests a device with the adapter's own limits, or with the default limits if that is refused. A refused request
 * does not use up the adapter. `device.limits` tells which limits were granted.
 *
 * @param wrapCall Runs each call to the adapter. In Node it can hide what Dawn writes to standard error.
 */
export async function requestDevice(
  adapter: GPUAdapter,
  wrapCall = (call: () => Promise<GPUDevice>): Promise<GPUDevice> => call(),
): Promise<GPUDevice> {
  try {
    const requiredLimits = Object.fromEntries(REQUESTED_LIMITS.map((name) => [name, adapter.limits[name]]));
    return await wrapCall(() => adapter.requestDevice({ requiredLimits }));
  } catch {
    return wrapCall(() => adapter.requestDevice());
  }
}
