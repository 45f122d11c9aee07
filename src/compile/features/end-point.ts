/**
 * The step feature that checks the end of an adaptive step as if it were one more stage. A step that ends outside the
 * bounds, or where the model is undefined, can still be rejected and halved. The step after it could only fail.
 *
 * A step feature is a set of hooks that add to the expression graph of a step while a model is compiled (see
 * `feature.ts`). A stage is a point at which the method evaluates the model.
 */
import type { StepFeature } from './feature.js';

export const endPoint: StepFeature = ({ layout }) => ({
  afterIntegration({ method, step, next }) {
    // Creating a stage adds its checks to the conditions on which the step fails. The 1 places the stage at the end of
    // the step.
    if (method.adaptive) step.stage(next.slice(0, layout.system.components.length), 1);
  },
});
