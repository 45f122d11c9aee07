/**
 * The interface of an estimator, and two helpers that all estimators use. An estimator plans a run, says which batches
 * of paths to run next, and decides when to stop. It keeps all of its state in the run's ledger (plain data with the
 * plan, the sums so far, and the open batches, which are not finished yet), so a run can be resumed from a checkpoint
 * or spread over a queue and still give the same numbers.
 *
 * `choose-estimator.ts` selects the estimator. Learning stages may run before its plan (see `learning-stage.ts`).
 */
import type { Backend } from '../backends/backend.js';
import type { Batch } from '../backends/batch.js';
import type { Instance } from '../model/definition.js';
import type { Ensemble, Plan, PlanOptions, PlanRequest } from '../plan/plan.js';
import type { Differences } from '../statistics/differences.js';
import type { Estimates } from '../statistics/statistic.js';
import { subtractRange } from '../util/path-ranges.js';
import { BIAS_COUPLINGS, estimateBias, type BiasRequest } from '../verify/bias.js';
import { pathsDone, type Ledger } from './ledger.js';

/** A way to turn a request into batches of paths, and their sums into final estimates. */
export interface Estimator {
  /** Decides everything that stays fixed during the run, such as the method and the step. Trial paths run on `cpu`. */
  plan(cpu: Backend, instance: Instance, request: PlanRequest): Promise<Plan>;
  /** Returns the batches to run in addition to the ledger's open ones. The run ends when there are none of either. */
  next(ensemble: Ensemble, ledger: Ledger): Batch[];
  /** If a finished run cannot give an acceptable answer, returns the options with which to start again. */
  fallback?(ensemble: Ensemble, ledger: Ledger): RetryOptions | undefined;
  /** Finishes the result. `estimates` come from the ensemble's own sums, and this method may correct them in place. */
  conclude(ensemble: Ensemble, ledger: Ledger, estimates: Estimates): Conclusion;
}

/** The options that override the user's when a run starts again. */
export type RetryOptions = PlanOptions & Partial<Pick<PlanRequest, 'method' | 'step' | 'tol'>>;

/** The estimator's contribution to a result. */
export interface Conclusion {
  readonly warnings: readonly string[];
  /** The corrections from levels with finer steps than the ensemble's, ordered from the coarsest. */
  readonly corrections?: readonly Differences[];
}

/** Returns the paths of the ledger's range that are not done yet, or nothing while a batch of them is still open. */
export function pendingPathBatches(ledger: Ledger): Batch[] {
  const { pathRange, open } = ledger;
  // A batch with a coupling compares several step sizes. A batch without one has the ensemble's own paths.
  if (open.some(({ coupling }) => !coupling)) return [];
  return subtractRange(pathRange, { ...pathRange, count: pathsDone(ledger) });
}

/**
 * Returns the next batch that the bias estimate needs, or nothing while one is open. When the estimate is complete,
 * this function stores it in the ledger, and removes the sums that it was computed from.
 */
export function advanceBiasEstimate(ledger: Ledger, request: BiasRequest): Batch[] {
  const isBatchOpen = ledger.open.some(({ coupling }) => BIAS_COUPLINGS.includes(coupling?.name ?? ''));
  if (ledger.bias || isBatchOpen) return [];
  const biasOrBatch = estimateBias(request, ledger.couplings);
  // Only a batch has the field `first`.
  if ('first' in biasOrBatch) return [biasOrBatch];
  ledger.bias = biasOrBatch;
  for (const name of BIAS_COUPLINGS) delete ledger.couplings[name];
  return [];
}
