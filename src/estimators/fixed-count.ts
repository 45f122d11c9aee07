import { chooseResolution, draftPlan, makePlan } from '../plan/plan.js';
import { biasWarning, stepLimitWarning } from '../verify/warnings.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator } from './estimator.js';

/** A given number of paths at one resolution. */
export const fixedCount: Estimator = {
  async plan(cpu, instance, request) {
    const drafted = draftPlan(cpu, instance, request);
    return makePlan(cpu, drafted, await chooseResolution(cpu, drafted, request), request);
  },
  next: (ensemble, ledger) => [
    // The bias belongs to the whole ensemble, so the share that holds the first path estimates it for all.
    ...(ledger.pathRange.first
      ? []
      : advanceBiasEstimate(ledger, { ...ensemble, paths: ledger.plan.paths, pathCost: 1 })),
    ...pendingPathBatches(ledger),
  ],
  conclude: (ensemble, { bias }, estimates) => ({
    warnings: [...stepLimitWarning(ensemble, estimates, bias), ...(bias ? biasWarning(ensemble, estimates, bias) : [])],
  }),
};

/** The same without the bias estimate, for timing the paths alone. */
export const fixedCountWithoutBias: Estimator = { ...fixedCount, next: (_, ledger) => pendingPathBatches(ledger) };
