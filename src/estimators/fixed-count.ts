/** The default estimator, which runs a given number of paths (`--paths`) at one resolution and estimates their bias. */
import { chooseResolution, draftPlan, makePlan } from '../plan/plan.js';
import { biasWarning, stepLimitWarning, unresolvedWarning } from '../verify/warnings.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator } from './estimator.js';

/**
 * Runs the range of paths that the ledger (the state of the run) names, and warns if the estimated bias is large beside
 * the standard error.
 */
export const fixedCount: Estimator = {
  async plan(cpu, instance, request) {
    const draft = draftPlan(cpu, instance, request);
    const decision = await chooseResolution(cpu, draft, request);
    return makePlan(cpu, draft, decision, request);
  },

  next(ensemble, ledger) {
    // The bias is a property of the whole ensemble, so if that is divided into shards, only the shard that contains
    // path 0 estimates it.
    const isFirstShard = ledger.pathRange.first === 0;
    // `pathCost` is the cost of a path of the run relative to one of the job whose bias is measured, here the same job.
    const biasBatches = isFirstShard
      ? advanceBiasEstimate(ledger, { ...ensemble, paths: ledger.plan.paths, pathCost: 1 })
      : [];
    return [...biasBatches, ...pendingPathBatches(ledger)];
  },

  conclude(ensemble, { bias, sums }, estimates) {
    const ofStepLimit = stepLimitWarning(ensemble, estimates, bias);
    if (!bias) return { warnings: ofStepLimit };
    const ofMeasuredBias = biasWarning(ensemble, estimates, bias);
    const ofBias = ofMeasuredBias.length ? ofMeasuredBias : unresolvedWarning(ensemble, estimates, bias, sums);
    return { warnings: [...ofStepLimit, ...ofBias] };
  },
};

/** The same estimator without the bias estimate, for timings and for other uses that need only the paths. */
export const fixedCountWithoutBias: Estimator = { ...fixedCount, next: (_, ledger) => pendingPathBatches(ledger) };
