/** A job: one program at one resolution, ready for a back end. */
import { methodNamed } from '../methods/methods.js';
import { PARAMETER, TIME, type Instance } from '../model/definition.js';
import { parameterIndex, parameterValues, parameterLookup } from '../model/instance.js';
import { SobolBridge } from '../noise/sobol-bridge.js';
import type { NoiseSource } from '../noise/source.js';
import { sourceNamed } from '../noise/sources.js';
import type { SuppliedData, Valuation } from '../symbolic/evaluate.js';
import type { Node } from '../symbolic/node.js';
import { buildSystem, type System } from '../system/system.js';
import { once } from '../util/memo.js';
import { assemble } from './assemble.js';
import { findBreakpoints } from './breakpoints.js';
import { bumpedValues, withBumps } from './sensitivities/bumped-program.js';
import { withAuxiliaryProgram } from './exercise/auxiliary-programs.js';
import type { AuxiliaryProgramSpec } from './exercise/auxiliary-programs.js';
import { scaleBump, stencilOf, type Bump } from './sensitivities/stencil.js';
import { buildGrid, mergeKnots, type Grid, nodeStartTime } from './grid.js';
import { type Program, startGraphs, stepGraphs } from './program.js';
import { withStepCount } from './step-count.js';
import { drawnStreams, refinement } from './variables.js';

/** Plain data, so that it can go to another thread or machine. */
export interface JobSpec {
  readonly method: string;
  readonly seed: number;
  /** The name of a source of noise. */
  readonly noise: string;
  /** A typical size of each component. */
  readonly scales: readonly number[];
  readonly bumps: readonly Bump[];
  /** The components that carry their rounding error along. */
  readonly compensated: readonly number[];
  readonly step: number;
  readonly tol: number;
  /** How often every root interval is halved before the first try. */
  readonly depth: number;
  /** Outputs in place of the model's. */
  readonly times?: readonly number[];
  /** Numbers for the program's named blocks, such as a rule of exercise. */
  readonly blocks?: SuppliedData;
  /** A program to learn or judge such a rule with, in place of the model's. Its `times` may start late. */
  readonly auxiliary?: AuxiliaryProgramSpec;
}

export interface Job {
  readonly instance: Instance;
  readonly spec: JobSpec;
  readonly system: System;
  readonly program: Program;
  readonly noise: NoiseSource;
  /** Where the source of noise has scrambles. */
  readonly bridge?: SobolBridge;
  readonly times: readonly number[];
  readonly grid: Grid;
  readonly channels: number;
  /** The value of a parameter, a scale, or the time `t`. */
  valueAt(t: number): Valuation;
}

export interface Failure {
  readonly path: number;
  readonly time: number;
  readonly reason: string;
}

/** The values of a range of paths. */
export interface PathValues {
  /** At cell * count + path. NaN from a path's failure on. */
  readonly values: Float32Array | Float64Array;
  readonly failures: readonly Failure[];
  readonly halvings: number;
}

function bridgeOf(program: Program, grid: Grid): SobolBridge {
  const streams = once(program, 'streams', () => drawnStreams([...startGraphs(program), ...stepGraphs(program)]));
  const elapsed = (root: number): number => nodeStartTime(grid, root) - grid.segments[0].start;
  return new SobolBridge({ noises: program.noises, streams, roots: grid.roots, elapsed });
}

export function makeJob(instance: Instance, spec: JobSpec): Job {
  const { definition, overrides } = instance;
  const method = methodNamed(spec.method);
  const stencils = spec.bumps.map((bump) => stencilOf(bump, parameterLookup(instance)));
  const shapes = spec.bumps.map(({ second, strata = [] }, b) => ({
    order: second ? 2 : 1,
    points: stencils[b].map(({ set }) => Object.keys(set).map((name) => parameterIndex(definition, name))),
    strata,
  }));
  const smooths = spec.bumps.some(({ smoothed }) => smoothed);
  const system = once(instance, ['system', method.usesLogarithms], () => buildSystem(instance, method.usesLogarithms));
  const program = once(instance, ['program', method.name, shapes, smooths, spec.compensated, spec.auxiliary], () =>
    withStepCount(
      withBumps(
        withAuxiliaryProgram(assemble(system, method, spec.compensated, smooths), spec.auxiliary),
        instance,
        shapes,
      ),
    ),
  );
  const points = stencils
    .flat()
    .map(({ set, weight }) => ({ values: parameterValues(definition, { ...overrides.set, ...set }), weight }));
  const values = bumpedValues(instance.values, points);
  const times = spec.times ?? instance.times;
  const [start, end] = [instance.times[0], times[times.length - 1]];
  const breaks = once(instance, ['breaks', method.name, smooths, values, end], () =>
    findBreakpoints(program.signals, values, start, end),
  );
  const grid = buildGrid(times, mergeKnots(times, breaks), spec.step, program.signals, values);
  const noise = sourceNamed(spec.noise);
  return {
    instance,
    spec,
    system,
    program,
    noise,
    bridge: noise.scrambles ? bridgeOf(program, grid) : undefined,
    times,
    grid,
    channels: program.observation.channels.length,
    valueAt: (t) =>
      Object.assign(
        (node: Node) =>
          node === refinement
            ? 2 ** spec.depth
            : node.family === TIME
              ? t
              : (node.family === PARAMETER ? values : spec.scales)[node.value],
        { blocks: spec.blocks },
      ),
  };
}

export function varyJob(job: Job, changes: Partial<JobSpec>): Job {
  return makeJob(job.instance, { ...job.spec, ...changes });
}

/** Halves the step and the tolerance `times` times. With `bumpsToo`, the sensitivities' differences shrink likewise. */
export function refine(job: Job, times: number, bumpsToo = false): Job {
  const { spec, instance } = job;
  const bumps = spec.bumps.map((bump) =>
    bumpsToo && times ? scaleBump(bump, 2 ** (-times / 2), parameterLookup(instance)) : bump,
  );
  return varyJob(job, { depth: spec.depth + times, tol: spec.tol / 2 ** times, bumps });
}

/** The steps of a path that never halves one. */
export function plannedSteps({ grid, spec }: Job): number {
  return grid.roots * 2 ** spec.depth;
}

/** The steps that a path is spared by stopping, from its halvings and its slots at the end. */
export function skippedSteps(job: Job, halvings: number, slotAt: (slot: number) => number): number {
  const tally = job.program.stepCountSlot === undefined ? 0 : slotAt(job.program.stepCountSlot);
  return tally < 0 ? Math.max(plannedSteps(job) + halvings + tally + 1, 0) : 0;
}
export const longestRootInterval = ({ grid }: Job): number =>
  grid.segments.reduce((most, { rootLength }) => Math.max(most, rootLength), 0);

/** Whether a channel has a value at an output. */
export function hasValue({ program: { observation } }: Job, output: number, channel: number): boolean {
  return output > 0 || !observation.startsUndefined[channel % observation.startsUndefined.length];
}

/** A cell is one channel at one output; cell = output * channels + channel. */
export function cellCount({ times, channels }: Job): number {
  return times.length * channels;
}
