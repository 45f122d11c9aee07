import type { Reportable } from '../run/fit-result.js';
import { sweptParameters } from './series.js';
import { closedFormWarnings } from './closed-form-comparison.js';

/** A result's own warnings, and those from comparing it with the model's closed forms. */
export function warningsOf(result: Reportable): string[] {
  if ('trajectories' in result || 'fit' in result) return result.warnings;
  const runs = 'sweep' in result ? result.sweep : [result];
  const swept = 'sweep' in result ? sweptParameters(result) : [];
  const all = runs.flatMap((run) => {
    const where = swept.map((name) => `${name} = ${run.parameters[name]}`).join(', ');
    return [
      ...run.warnings,
      ...closedFormWarnings(run).map((warning) => (where ? `With ${where}: ${warning}` : warning)),
    ];
  });
  return [...new Set(all)];
}
