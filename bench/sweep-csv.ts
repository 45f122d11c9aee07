/** Reads the CSV file of a large sweep back into an answer, one line at a time. */
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Answer, ParameterSet } from './job.js';

/** What the file of a sweep should hold. */
interface SweepFile {
  readonly path: string;
  /** The number of rows below the header. */
  readonly rows: number;
  /** The paths at each point, which the file does not record. */
  readonly paths: number;
  /** The only output time whose statistics are kept. */
  readonly time: number;
}

/** One point's statistics, by observable and then by field, such as `mean` and `meanError`. */
type Observables = Record<string, Record<string, number[]>>;

/**
 * Returns the sweep in the file, and throws if it has the wrong number of rows. The swept parameters are the columns
 * before `time`. No field may be quoted.
 */
export async function readSweepCsv({ path, rows, paths, time }: SweepFile): Promise<Answer> {
  const points = new Map<string, { parameters: ParameterSet; observables: Observables }>();
  let header: string[] | undefined;
  let rowsRead = 0;
  for await (const line of createInterface({ input: createReadStream(path) })) {
    const fields = line.split(',');
    if (!header) {
      header = fields;
      continue;
    }
    rowsRead++;
    const columns = header;
    const field = (name: string): string => fields[columns.indexOf(name)];
    if (Number(field('time')) !== time) continue;
    const swept = columns.slice(0, columns.indexOf('time'));
    const parameters = Object.fromEntries(swept.map((name) => [name, Number(field(name))]));
    const key = JSON.stringify(parameters);
    if (!points.has(key)) points.set(key, { parameters, observables: {} });
    const series = (points.get(key)!.observables[field('observable')] ??= {});
    series[field('statistic')] = [parseFloat(field('value'))];
    series[`${field('statistic')}Error`] = [parseFloat(field('error'))];
  }
  if (rowsRead !== rows) throw new Error(`${path} has ${rowsRead} rows, not ${rows}`);
  const common = { paths, seconds: NaN, times: [time] };
  const sweep = [...points.values()].map((point) => ({ ...common, ...point }) as unknown as Answer);
  return { ...common, observables: {}, sweep };
}
