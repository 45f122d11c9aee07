/**
 * The interface of a learning stage, which is the part of an estimator that comes before its plan. A stage learns some
 * numbers from paths of its own, such as the coefficients of an exercise rule. The ensemble then runs on fresh paths
 * with those numbers fixed, so its estimates are not biased by fitting and evaluating on the same paths.
 *
 * `learning-stages.ts` lists the stages and runs them. Any stage works with any estimator.
 */
import type { Backend } from '../backends/backend.js';
import { gpuLimitationsOf, whyGpuCannotRun } from '../backends/gpu-limitation.js';
import { withBackend } from '../backends/lifecycle.js';
import type { BackendPreference, Platform } from '../backends/platform.js';
import type { Job } from '../compile/job.js';
import type { Instance } from '../model/definition.js';
import type { Plan, PlanOptions, PlanRequest } from '../plan/plan.js';
import type { Estimates, EstimationInput } from '../statistics/statistic.js';
import type { SuppliedData } from '../symbolic/evaluate.js';

/** The settings of a run that a stage may need, beyond those in the plan request. */
export interface StageSettings extends BackendPreference {
  /** Shows the user a message while the run is in progress. */
  readonly onNotice?: (text: string) => void;
  /** Set if this run is one shard of an ensemble. The first shard has the index 1. */
  readonly shard?: { readonly index: number };
}

/** The run that a stage learns for. */
export interface StageContext {
  readonly platform: Platform;
  readonly instance: Instance;
  /** The request that the estimator will plan. Its `blocks` hold the numbers that earlier stages have learnt. */
  readonly request: PlanRequest;
  readonly settings: StageSettings;
}

/** The outcome of a stage's learning. */
export interface StageResult {
  /**
   * The learnt numbers, under the names of the data blocks that the compiled program reads them from. They become part
   * of the plan, so checkpoints and queue workers receive them without learning again.
   */
  readonly blocks: SuppliedData;
  /** The change of measure that the numbers belong to, if the stage has learnt one. */
  readonly measure?: PlanRequest['measure'];
  /** Does any work that needs the estimator's finished plan, and returns the plan with the outcome added. */
  finishPlan?(plan: Plan): Promise<Plan>;
}

/** One kind of learning that can precede an ensemble. */
export interface LearningStage {
  /**
   * Returns true if the run needs this stage. Every run calls this method, so the stage's module is loaded at start-up.
   * It should load large dependencies inside `learn`, with a dynamic import.
   */
  appliesTo(instance: Instance, options: PlanOptions): boolean;
  /**
   * Learns the numbers. It must not use the paths of the ensemble. It must also give the same numbers in every shard,
   * which `withLearningBackend` helps to ensure.
   */
  learn(context: StageContext): Promise<StageResult>;
  /** Returns warnings about the learnt numbers that a job has, which may come from the plan of an earlier release. */
  warnings?(job: Job): string[];
  /**
   * Corrects a run's estimates in place for anything that the stage could not learn, and returns warnings about that.
   */
  review?(plan: Plan, input: EstimationInput, estimates: Estimates): string[];
  /** Returns the fields that the stage adds to an observable's result, if the plan holds any for that observable. */
  resultFields?(plan: Plan, observable: string): object | undefined;
}

/**
 * Calls `work` with the back end on which a stage should run paths at the resolution of `plan`. A shard (a part of an
 * ensemble that runs separately) always uses the CPU, because all shards must learn the same numbers, and only the
 * CPU's sums are the same on every machine.
 */
export function withLearningBackend<T>(
  { platform, settings }: StageContext,
  plan: Plan,
  work: (backend: Backend) => Promise<T>,
): Promise<T> {
  if (settings.shard || whyGpuCannotRun(plan)) return work(platform.cpu);
  return withBackend(platform, gpuLimitationsOf(plan), settings, work);
}
