/** Collects the operations that every back end performs on the host, so that all back ends lead to the same plan. */
import type { HostServices } from './backend.js';
import { probe } from './probe.js';
import { pathValues } from './wasm/run-task.js';
import { constantOutsideF32, kernelLimitation } from './webgpu/kernel-limits.js';

/** The one implementation of {@link HostServices}. Code that needs no other part of a back end uses it directly. */
export const hostServices: HostServices = { probe, valuesSync: pathValues, kernelLimitation, constantOutsideF32 };
