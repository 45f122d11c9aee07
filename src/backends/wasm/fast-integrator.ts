/**
 * Speeds up the reference integrator for large programs, by replacing its JavaScript arithmetic with the WebAssembly
 * kernels. It serves callers that follow a few paths one step attempt at a time, such as the probes before a run.
 */
import type { Job } from '../../compile/job.js';
import type { PathNoise } from '../../noise/brownian-tree.js';
import { DataLayout } from '../../symbolic/data.js';
import { stepNodeCount } from '../cpu-work.js';
import { PathIntegrator } from '../reference/integrator.js';
import { ACCEPT, Input, type CompiledProgram, type Stage } from '../reference/stages.js';
import { firstRecordAddress, loadInputs } from './kernel-inputs.js';
import { HEADER, INPUTS_ADDRESS } from './memory-layout.js';
import { kernelsOf, type ProgramKernels } from './program-kernels.js';
import { wasmRuntime } from './runtime.js';

/**
 * The largest step, in graph nodes, that stays in JavaScript. V8 is slow to optimise a longer function. At a few
 * thousand operations it gives up, and the step then takes thirty times as long.
 */
const MAX_JAVASCRIPT_NODES = 1000;

/**
 * Wraps the kernels in the reference integrator's interface. The kernels work on records of two paths, one in each SIMD
 * lane, so each stage (start, step or observe) copies the one path into both lanes.
 */
function stagesFromKernels(job: Job, kernels: ProgramKernels): CompiledProgram {
  const { record, fixedAt, standardisationAt, usesAreas } = kernels;
  const runtime = wasmRuntime();
  const from = firstRecordAddress(kernels);
  const to = from + record.stride;

  const writeFields = (firstField: number, values: ArrayLike<number>): void => {
    const { numbers } = runtime;
    for (let i = 0, at = (from + firstField) / 8; i < values.length; i++, at += 2) {
      numbers[at] = values[i];
      numbers[at + 1] = values[i];
    }
  };

  /** Returns a stage that calls `runKernel`, and reads the results from the record's fields at `resultsField`. */
  const makeStage = (runKernel: (noise: PathNoise) => void, resultsField: number): Stage => {
    return (slots, out, inputs, noise) => {
      // Another job may have used the memory since the previous call.
      loadInputs(job, kernels, to);
      const { numbers } = runtime;
      numbers.set(inputs, INPUTS_ADDRESS / 8);
      writeFields(HEADER.verdict, [ACCEPT]);
      writeFields(HEADER.error, [0]);
      writeFields(record.slots, slots);
      runtime.overrideVariates((isNormal, stream, _, position) =>
        isNormal ? noise.normal(stream, position) : noise.uniform(stream, position),
      );
      runKernel(noise);
      for (let i = 0, at = (from + resultsField) / 8; i < out.length; i++, at += 2) out[i] = numbers[at];
      inputs[Input.error] = numbers[(from + HEADER.error) / 8];
      return numbers[(from + HEADER.verdict) / 8];
    };
  };

  const step = ({ increments, areas }: PathNoise): void => {
    writeFields(record.increments, increments);
    writeFields(record.areas, areas);
    if (kernels.step(from, to)) kernels.stepNearBound?.(from, to);
  };
  // Each channel gets a shift of 0 and a unit of 1.
  const identityStandardisation = new Float64Array(2 * job.channels).map((_, i) => i % 2);
  const observe = (): void => {
    runtime.numbers.set(identityStandardisation, INPUTS_ADDRESS / 8 + standardisationAt);
    kernels.observe(from, to);
  };

  return {
    // `loadInputs` puts the fixed values and the data in the kernels' memory, so the integrator needs none.
    fixed: [],
    fixedAt,
    inputCount: fixedAt,
    data: new DataLayout([]),
    usesAreas,
    prepare() {},
    start: makeStage(() => kernels.start(from, to), record.slots),
    step: makeStage(step, record.slots),
    observe: makeStage(observe, record.scratch),
  };
}

/**
 * Returns an integrator for single paths, which uses WebAssembly if the job's step is large. Unlike the plain reference
 * integrator, it may not report the slots that a rejected step attempt proposed.
 */
export function fastIntegrator(job: Job): PathIntegrator {
  const kernels = stepNodeCount(job.program) > MAX_JAVASCRIPT_NODES ? kernelsOf(job.program) : undefined;
  return new PathIntegrator(job, kernels && stagesFromKernels(job, kernels));
}
