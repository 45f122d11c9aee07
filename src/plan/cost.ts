/** What a job costs, in operations of a device. They are counted and never timed, so every machine has the same figure. */
import { ROOTS_PER_WINDOW } from '../backends/backend.js';
import { ACCEPT, HOLDS_JUMP, Input } from '../backends/reference/compile.js';
import { STOP } from '../backends/reference/integrator.js';
import { fastIntegrator } from '../backends/wasm/fast-integrator.js';
import type { Job } from '../compile/job.js';
import { observationGraphs, transitionGraphs } from '../compile/program.js';
import * as v from '../compile/variables.js';
import { TIME } from '../model/definition.js';
import { relativeStepCost } from '../model/size.js';
import { ZERO } from '../symbolic/build.js';
import { instructionCost } from '../symbolic/emit.js';
import { topologicalOrder, type Node } from '../symbolic/node.js';
import { once } from '../util/memo.js';
import { total } from '../util/numbers.js';
import { slotEvaluator } from '../backends/state-sample.js';

/** A quarter of a Philox call, which has ten rounds of 24 operations in WGSL, and half of Box and Muller's 44. */
const NORMAL = 82;
/** What a step down the tree costs beside one of the fast stepper. */
export const TREE_STEP_COST = 5;
/** A lane's slot is fetched, chosen and stored. */
const SLOT = 3;
/** A vector unit divides at a quarter of the rate at which it multiplies, and `exp` is a polynomial on a processor. */
const WEIGHTS: Partial<Record<Node['op'], number>> = { div: 4, sqrt: 4, exp: 16, variable: 0, constant: 0 };
/** What depends on these alone is computed once for many lanes. */
const SHARED = v.FIXED | TIME | v.STEP_LENGTH | v.SIGNAL | v.CLOSES_ROOT | v.HALVINGS;

/** What a try costs in the stepper that can go down the tree, beside one in the stepper that cannot. */
const SLOW_STEPPER = 3;
/** Some milliseconds, and enough to see a lane leave the fast stepper in one stretch of ten. */
const SAMPLE = { paths: 32, tries: 4000 };

function operations(graphs: readonly Node[]): number {
  const isShared = ({ families }: Node): boolean => !(families & ~SHARED);
  return total(
    topologicalOrder(graphs, isShared).map((node) =>
      isShared(node) ? 0 : (WEIGHTS[node.op] ?? instructionCost(node)),
    ),
  );
}

/** One try of a whole root, away from bounds, with its random numbers. */
export function attemptCost({ program }: Job): number {
  return once(program, 'try cost', () => {
    const graphs = [...transitionGraphs(program.step), ...(program.nearBound ? [program.nearBound.when] : [])];
    const normals = program.noises * (graphs.some(({ families }) => families & v.AREA) ? 2 : 1);
    return operations(graphs) + NORMAL * normals + SLOT * program.initial.length;
  });
}

export interface Effort {
  /** The operations of a path, and how many of its tries are rejected for their error. */
  readonly cost: number;
  readonly rejections: number;
  readonly hasFailed: boolean;
  /** The share of its roots that start beside a bound or a pole. */
  readonly nearBoundFraction: number;
}

/** From a few paths, as far as `mostTries` take each. */
export function measureEffort(job: Job, mostTries = Infinity): Effort {
  const walker = fastIntegrator(job);
  const isNear = slotEvaluator(job, [job.program.nearBound?.when ?? ZERO]);
  const enough = SAMPLE.tries / relativeStepCost(job.instance.definition);
  let [paths, tries, slow, rejected, roots, near] = [0, 0, 0, 0, 0, 0];
  let hasFailed = false;
  for (; paths < SAMPLE.paths && (!paths || tries < enough); paths++) {
    const limit = tries + mostTries;
    let [root, troubled] = [0, -1];
    walker.supervisor = (verdict) => {
      const { slots, inputs } = walker;
      if (!inputs[Input.halvings]) {
        const isBeside = roots++ < enough && isNear(slots, inputs)[0] !== 0;
        if (isBeside || verdict !== ACCEPT) troubled = Math.floor(root / ROOTS_PER_WINDOW);
        near += Number(isBeside);
        root++;
      }
      slow += Number(troubled === Math.floor((root - 1) / ROOTS_PER_WINDOW));
      rejected += Number(verdict !== ACCEPT && verdict !== HOLDS_JUMP);
      return ++tries < limit ? verdict : STOP;
    };
    if (walker.start(paths)) walker.advance(job.grid.roots);
    hasFailed ||= walker.failure !== undefined;
  }
  const stepping = Math.max((tries + (SLOW_STEPPER - 1) * slow) / paths, job.grid.roots) * attemptCost(job);
  return {
    cost: stepping + job.times.length * outputCost(job),
    rejections: rejected / paths,
    hasFailed,
    nearBoundFraction: near / (Math.min(roots, enough) || 1),
  };
}

/** Observing a path at one output, and adding four powers of each channel to their sums. */
export function outputCost({ program, channels }: Job): number {
  return once(program, 'output cost', () => operations(observationGraphs(program.observation)) + 10 * channels);
}
