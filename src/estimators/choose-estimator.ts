import type { PlanOptions } from '../plan/plan.js';
import type { Estimator } from './estimator.js';
import { fixedCount } from './fixed-count.js';
import { toError } from './to-error.js';

/** The estimator that a run's options ask for. */
export const estimatorFor = ({ error }: PlanOptions): Estimator => (error ? toError : fixedCount);
