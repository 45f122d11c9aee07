/** The default estimator, which runs a given number of paths (`--paths`) at one resolution and estimates their bias. */
import type { Backend } from '../backends/backend.js';
import type { Instance } from '../model/definition.js';
import { applyDecision, chooseResolution, draftPlan, makePlan, type PlanRequest } from '../plan/plan.js';
import { describeReduction } from '../plan/reduction-offers.js';
import { runReductionTrial } from '../plan/variance-reduction.js';
import { biasWarning, stepLimitWarning, unresolvedWarning } from '../verify/warnings.js';
import { advanceBiasEstimate, pendingPathBatches, type Estimator } from './estimator.js';
import { describeImportance } from './importance/importance-stage.js';

/** With a number of paths, variance is reduced only on request, and then as far as possible in every observable. */
async function withRequestedReduction(cpu: Backend, instance: Instance, request: PlanRequest): Promise<PlanRequest> {
  if (request.options.varianceReduction !== 'on' || request.sharedReduction === 'chosen') return request;
  const { job } = draftPlan(cpu, instance, { ...request, options: {} });
  const trial = await runReductionTrial(cpu, job, request);
  return { ...request, ...trial?.choose(new Map(instance.definition.observables.map((_, i) => [i, 0])))?.fields };
}

/**
 * Runs the range of paths that the ledger (the state of the run) names, and warns if the estimated bias is large beside
 * the standard error.
 */
export const fixedCount: Estimator = {
  async plan(cpu, instance, userRequest) {
    const request = await withRequestedReduction(cpu, instance, userRequest);
    const draft = draftPlan(cpu, instance, request);
    const decision = await chooseResolution(cpu, draft, request);
    const plan = makePlan(cpu, draft, decision, request);
    const job = applyDecision(draft, decision);
    const strategy = describeImportance(job) ?? describeReduction(job);
    return strategy ? { ...plan, strategy } : plan;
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
