/** A walker whose arithmetic is in WebAssembly, for the few paths of a long program that planning looks at try by try. */
import type { Job } from '../../compile/job.js';
import type { PathNoise } from '../../noise/brownian-tree.js';
import { DataLayout } from '../../symbolic/data.js';
import { ACCEPT, Input, type CompiledProgram, type Stage } from '../reference/stages.js';
import { PathIntegrator } from '../reference/integrator.js';
import { stepNodeCount } from '../cpu-work.js';
import { firstRecordAddress, loadInputs } from './kernel-inputs.js';
import { kernelsOf, type ProgramKernels } from './program-kernels.js';
import { wasmRuntime } from './runtime.js';
import { INPUTS_ADDRESS, HEADER } from './memory-layout.js';

/** V8 is slow to optimise a longer step, and at a few thousand operations gives up, which costs thirty times the time. */
const MOST_IN_JAVASCRIPT = 1000;

/** Each stage puts the path into both halves of one record. */
function stagesOf(job: Job, kernels: ProgramKernels): CompiledProgram {
  const { fields, fixedAt, standardsAt, usesAreas } = kernels;
  const from = firstRecordAddress(kernels);
  const to = from + fields.stride;
  const put = (field: number, values: ArrayLike<number>): void => {
    const { numbers } = wasmRuntime();
    for (let i = 0, at = (from + field) / 8; i < values.length; i++, at += 2) numbers[at] = numbers[at + 1] = values[i];
  };
  const drawing = (noise: PathNoise): void =>
    wasmRuntime().overrideVariates((isNormal, stream, _, position) =>
      isNormal ? noise.normal(stream, position) : noise.uniform(stream, position),
    );
  const stage =
    (run: (noise: PathNoise) => void, resultsAt: number): Stage =>
    (slots, out, inputs, noise) => {
      loadInputs(job, kernels, to);
      const { numbers } = wasmRuntime();
      numbers.set(inputs, INPUTS_ADDRESS / 8);
      put(HEADER.verdict, [ACCEPT]);
      put(HEADER.error, [0]);
      put(fields.slots, slots);
      drawing(noise);
      run(noise);
      for (let i = 0, at = (from + resultsAt) / 8; i < out.length; i++, at += 2) out[i] = numbers[at];
      inputs[Input.error] = numbers[(from + HEADER.error) / 8];
      return numbers[(from + HEADER.verdict) / 8];
    };
  const step = ({ increments, areas }: PathNoise): void => {
    put(fields.increments, increments);
    put(fields.areas, areas);
    if (kernels.step(from, to)) kernels.detour?.(from, to);
  };
  const asTheyAre = new Float64Array(2 * job.channels).map((_, i) => i % 2);
  const observe = (): void => {
    wasmRuntime().numbers.set(asTheyAre, INPUTS_ADDRESS / 8 + standardsAt);
    kernels.observe(from, to);
  };
  return {
    ...{ fixed: [], fixedAt, inputCount: fixedAt, data: new DataLayout([]), usesAreas },
    prepare() {},
    start: stage(() => kernels.start(from, to), fields.slots),
    step: stage(step, fields.slots),
    observe: stage(observe, fields.scratch),
  };
}

/** Unlike the reference's, it does not say which slots a rejected try led to. */
export function fastIntegrator(job: Job): PathIntegrator {
  const kernels = stepNodeCount(job.program) > MOST_IN_JAVASCRIPT ? kernelsOf(job.program) : undefined;
  return new PathIntegrator(job, kernels && stagesOf(job, kernels));
}
