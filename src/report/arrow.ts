/** Paths as an Arrow IPC file with the columns of the CSV, and one record batch for each block. */
import {
  AsyncByteQueue,
  Field,
  Float32,
  Float64,
  Int64,
  makeData,
  RecordBatch,
  RecordBatchFileWriter,
  Schema,
  Struct,
  type Data,
} from 'apache-arrow';
import type { PathBlock } from '../run/result.js';
import { PATH_KEY_COLUMNS } from './csv.js';

/** Keeps what the writer gives it, to be taken after each batch. */
class Pieces extends AsyncByteQueue {
  readonly held: Uint8Array[] = [];
  override write(piece: Uint8Array): void {
    this.held.push(piece);
  }
}

/** Readers find a column by its name, so no two may share one. No observable's name has a point. */
const columnName = (name: string): string => (PATH_KEY_COLUMNS.includes(name) ? `observe.${name}` : name);

function schemaOf({ observables, values, run }: PathBlock): Schema {
  const [index, time] = PATH_KEY_COLUMNS;
  const type = values instanceof Float32Array ? new Float32() : new Float64();
  const own = observables.map((name) => new Field(columnName(name), type, true));
  const metadata = new Map([['sdegpu', JSON.stringify(run)]]);
  return new Schema([new Field(index, new Int64()), new Field(time, new Float64()), ...own], metadata);
}

function keyColumns({ first, count, times }: PathBlock): Data[] {
  const [index, time] = [new BigInt64Array(count * times.length), new Float64Array(count * times.length)];
  const clock = Float64Array.from(times);
  for (let path = 0, row = 0; path < count; path++, row += times.length) {
    index.fill(BigInt(first + path), row, row + times.length);
    time.set(clock, row);
  }
  return [makeData({ type: new Int64(), data: index }), makeData({ type: new Float64(), data: time })];
}

/** What the CSV leaves empty is null. */
function valueColumn({ values, observables }: PathBlock, column: number, type: Float32 | Float64): Data {
  const rows = values.length / observables.length;
  const data = new type.ArrayType(rows);
  const nullBitmap = new Uint8Array(Math.ceil(rows / 8)).fill(0xff);
  let nullCount = 0;
  for (let row = 0, at = column; row < rows; row++, at += observables.length) {
    if (!Number.isNaN((data[row] = values[at]))) continue;
    nullBitmap[row >> 3] &= ~(1 << (row & 7));
    nullCount++;
  }
  return makeData({ type, data, nullBitmap, nullCount });
}

export async function* encodeArrow(blocks: AsyncIterable<PathBlock>): AsyncGenerator<Uint8Array> {
  const pieces = new Pieces();
  const writer = new RecordBatchFileWriter().reset(pieces);
  let schema: Schema | undefined;
  for await (const block of blocks) {
    const { fields } = (schema ??= schemaOf(block));
    const own = fields.slice(PATH_KEY_COLUMNS.length).map(({ type }, column) => valueColumn(block, column, type));
    const [length, children] = [block.count * block.times.length, [...keyColumns(block), ...own]];
    writer.write(new RecordBatch(schema, makeData({ type: new Struct(fields), length, children })));
    yield* pieces.held.splice(0);
  }
  writer.close();
  yield* pieces.held;
}
