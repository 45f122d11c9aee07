/**
 * The parts of `sdegpu run` that concern a sweep: its points, from `--sweep` or `--scenarios`, and its streamed CSV.
 */
import { readAtMost } from '../hosts/node/files.js';
import { streamSweep } from '../hosts/sweep-on-host.js';
import type { Definition } from '../model/definition.js';
import { canonicalName } from '../model/instance.js';
import { sweepCsvHeader, sweepCsvRows } from '../report/csv.js';
import { SweepWarnings } from '../report/result-warnings.js';
import type { SweepColumns } from '../report/series.js';
import type { SweepRequest } from '../sets/request.js';
import { gridTable, rowTable, type SetTable, type Sweep } from '../sets/table.js';
import { InputError } from '../util/errors.js';
import { printWarnings } from './output.js';
import { platform } from './platform.js';
import { progressCallback, type UpdateProgress } from './progress.js';
import { writeStreamed } from './stream-output.js';

/** CSV is passed on in pieces of about this many characters, so that there are few writes. */
const PIECE_LENGTH = 2 ** 18;

/** The values of `--sweep` and `--scenarios`. */
export interface SweepFlags {
  sweep?: Sweep;
  scenarios?: string;
}

/** Returns the points that the flags ask for, or nothing for a single run. */
export async function tableOfFlags(
  definition: Definition,
  { sweep, scenarios }: SweepFlags,
): Promise<SetTable | undefined> {
  if (scenarios === undefined) return sweep && gridTable(definition, sweep);
  if (sweep)
    throw new InputError('--scenarios cannot be combined with --sweep. Give every combination a row in the file.');
  const { MAX_SCENARIOS_BYTES, readScenarios } = await import('../model/read/scenarios.js');
  const file = scenarios === '-' ? 'Standard input' : scenarios;
  return rowTable(readScenarios(readAtMost(scenarios, MAX_SCENARIOS_BYTES), file, definition));
}

/** Returns the columns that tell the points apart, as `sweepColumns` would find them from all the results. */
function columnsOf({ table, settings }: SweepRequest): SweepColumns {
  const first = table.valuesAt(0);
  const varied = new Set<string>();
  for (let set = 1; set < table.count && varied.size < table.parameters.length; set++) {
    const values = table.valuesAt(set);
    for (const name of table.parameters) if (values[name] !== first[name]) varied.add(name);
  }
  const parameters = varied.size
    ? table.parameters.filter((name) => varied.has(name))
    : [...Object.keys(settings.set).map(canonicalName), ...table.parameters];
  return { parameters, hasNames: table.hasNames };
}

/** Runs a sweep, and writes its CSV to the file `out`, or to standard output, while the points are being computed. */
export async function writeSweepCsv(request: SweepRequest, out?: string): Promise<void> {
  const { settings } = request;
  const columns = columnsOf(request);
  const warnings = new SweepWarnings(columns.parameters);
  async function* produce(signal?: AbortSignal, updateBar?: UpdateProgress): AsyncGenerator<string> {
    const onProgress = progressCallback(updateBar);
    let text = sweepCsvHeader(columns);
    for await (const point of streamSweep(platform, { ...request, settings: { ...settings, signal, onProgress } })) {
      warnings.add(point);
      text += sweepCsvRows(point, columns);
      if (text.length < PIECE_LENGTH) continue;
      yield text;
      text = '';
    }
    yield text;
  }
  await writeStreamed({ produce, items: 'points', handlesSignals: !!(settings.checkpoint || settings.queue) }, out);
  printWarnings(warnings.sentences());
}
