/** Selects the estimator for a run. A new estimator is added here. */
import type { PlanOptions } from '../plan/plan.js';
import type { Estimator } from './estimator.js';
import { fixedCount } from './fixed-count.js';
import { toError } from './to-error.js';

/** Returns the estimator that runs to a target error if the options give one, and otherwise a fixed number of paths. */
export const estimatorFor = ({ error }: PlanOptions): Estimator => (error ? toError : fixedCount);
