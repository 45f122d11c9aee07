/** Builds the command that repeats a sweep, with `--sweep` where that gives the same points, or else `--scenarios`. */
import { commandLineOf } from '../run/replay-commands.js';
import type { Result, SweepResult } from '../run/result.js';
import { csvText } from './csv.js';
import { sweepColumns, type SweepColumns } from './series.js';
import { gridOf, type GridAxis } from './sweep-grid.js';

/** Longer flags are replaced by a file. Windows accepts 32,767 characters in a whole command. */
const MAX_FLAGS_LENGTH = 30_000;

function sweepFlag({ name, values }: GridAxis): string {
  const escapedName = name.replace(/[^\p{L}\p{M}\p{N}_]/gu, '\\$&');
  return `--sweep ${escapedName}=${values.join(',')}`;
}

/** Returns the file for `--scenarios`. The names come last, where one that starts with # cannot begin a comment. */
function scenariosCsv(points: readonly Result[], { parameters, hasNames }: SweepColumns): string {
  const isLabelled = hasNames && !Object.hasOwn(points[0].parameters, 'name');
  const rows = points.map((point) => [
    ...parameters.map((name) => point.parameters[name]),
    ...(isLabelled ? [point.name] : []),
  ]);
  return `${csvText([[...parameters, ...(isLabelled ? ['name'] : [])], ...rows])}\n`;
}

/** Returns the command with the flags that all points share. */
function sharedCommand(points: readonly Result[], swept: readonly string[], modelFile: string): string {
  const [first] = points;
  const set = Object.fromEntries(Object.entries(first.options.set ?? {}).filter(([name]) => !swept.includes(name)));
  // A setting that differs between the points was chosen automatically. Without a flag, it is chosen again.
  const chosen = (['method', 'step', 'tol', 'backend'] as const)
    .filter((setting) => points.some((point) => point[setting] !== first[setting]))
    .map((setting) => [setting, undefined]);
  return commandLineOf('run', modelFile, {
    ...first,
    ...Object.fromEntries(chosen),
    options: { ...first.options, set },
  });
}

/** Returns the command that repeats a sweep. If it reads `scenariosFile`, then `scenarios` is the text of that file. */
export function sweepCommand(
  result: SweepResult,
  modelFile: string,
  scenariosFile: string,
): { command: string; scenarios?: string } {
  const columns = sweepColumns(result);
  const command = sharedCommand(result.sweep, columns.parameters, modelFile);
  const grid = columns.hasNames ? undefined : gridOf(result);
  const flags = grid?.isInOrder ? grid.axes.map(sweepFlag).join(' ') : undefined;
  if (flags && flags.length <= MAX_FLAGS_LENGTH) return { command: `${command} ${flags}` };
  return { command: `${command} --scenarios ${scenariosFile}`, scenarios: scenariosCsv(result.sweep, columns) };
}
