/** An estimator says which batches to run next, and when to stop. All that it knows is in the ledger. */
import type { Backend } from '../backends/backend.js';
import type { Batch } from '../backends/batch.js';
import type { Instance } from '../model/definition.js';
import type { Ensemble, Plan, PlanOptions, PlanRequest } from '../plan/plan.js';
import type { Differences } from '../statistics/differences.js';
import type { Estimates } from '../statistics/statistic.js';
import { subtractRange } from '../util/path-ranges.js';
import { BIAS_COUPLINGS, estimateBias, type BiasRequest } from '../verify/bias.js';
import { pathsDone, type Ledger } from './ledger.js';

export interface Estimator {
  /** Runs its trial paths on `cpu`. */
  plan(cpu: Backend, instance: Instance, request: PlanRequest): Promise<Plan>;
  /** Batches beside those that are open. The run ends when there are none of either. */
  next(ensemble: Ensemble, ledger: Ledger): Batch[];
  /** Settings to start again with, if the run has ended without an answer. */
  fallback?(ensemble: Ensemble, ledger: Ledger): RetryOptions | undefined;
  /** `estimates` are from the ensemble's own sums. It may correct them. */
  conclude(ensemble: Ensemble, ledger: Ledger, estimates: Estimates): Conclusion;
}

export type RetryOptions = PlanOptions & Partial<Pick<PlanRequest, 'method' | 'step' | 'tol'>>;

export interface Conclusion {
  readonly warnings: readonly string[];
  /** The levels above the ensemble's, from the coarsest. */
  readonly corrections?: readonly Differences[];
}

/** The rest of the ledger's share, unless some of it is open. */
export function pendingPathBatches(ledger: Ledger): Batch[] {
  const { pathRange: share, open } = ledger;
  return open.every(({ coupling }) => coupling) ? subtractRange(share, { ...share, count: pathsDone(ledger) }) : [];
}

/** What the bias estimate needs next. Once that is nothing, the bias takes the place of its couplings in the ledger. */
export function advanceBiasEstimate(ledger: Ledger, request: BiasRequest): Batch[] {
  if (ledger.bias || ledger.open.some(({ coupling }) => BIAS_COUPLINGS.includes(coupling?.name ?? ''))) return [];
  const found = estimateBias(request, ledger.couplings);
  if ('first' in found) return [found];
  ledger.bias = found;
  for (const name of BIAS_COUPLINGS) delete ledger.couplings[name];
  return [];
}
