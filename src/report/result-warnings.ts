/** Collects the warnings that the command line, the HTML report and the demo show with a result. */
import type { Reportable } from '../run/fit-result.js';
import { closedFormWarnings } from './closed-form-comparison.js';
import { sweptParameters } from './series.js';

/**
 * Returns the warnings stored in a result, and those from comparing it with the model's closed forms. In a sweep, a
 * warning about a closed form names the parameter values of its run, and a warning that several runs share appears
 * once.
 */
export function warningsOf(result: Reportable): string[] {
  if ('trajectories' in result || 'fit' in result) return result.warnings;
  const runs = 'sweep' in result ? result.sweep : [result];
  const swept = 'sweep' in result ? sweptParameters(result) : [];
  const warnings = runs.flatMap((run) => {
    const sweptValues = swept.map((name) => `${name} = ${run.parameters[name]}`).join(', ');
    const prefix = sweptValues ? `With ${sweptValues}: ` : '';
    return [...run.warnings, ...closedFormWarnings(run).map((warning) => prefix + warning)];
  });
  return [...new Set(warnings)];
}
