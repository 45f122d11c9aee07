/**
 * The step feature that checks the end of an adaptive step as if it were one more stage. A step that ends outside the
 * bounds, or where the model is undefined, can still be rejected and halved. The step after it could only fail.
 */
import type { StepFeature } from './feature.js';

export const endPoint: StepFeature = ({ layout }) => ({
  afterIntegration({ method, step, next }) {
    // Creating a stage adds its checks to the faults of the step.
    if (method.adaptive) step.stage(next.slice(0, layout.system.components.length), 1);
  },
});
