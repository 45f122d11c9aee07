/**
 * Encodes streamed paths as an Apache Arrow IPC file, for `sdegpu paths --format arrow`. The file has the same columns
 * as the CSV output, and one record batch for each block of paths.
 */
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
import { pathHeadings } from './csv.js';

/** Collects the bytes that Arrow's writer produces, so that they can be passed on after each record batch. */
class ByteCollector extends AsyncByteQueue {
  readonly pending: Uint8Array[] = [];
  override write(bytes: Uint8Array): void {
    this.pending.push(bytes);
  }
}

/** Returns the file's schema. Its metadata records the run that the paths belong to. */
function schemaOf({ observables, values, run }: PathBlock): Schema {
  const [indexName, timeName, ...valueNames] = pathHeadings(observables);
  const valueType = values instanceof Float32Array ? new Float32() : new Float64();
  const valueFields = valueNames.map((name) => new Field(name, valueType, true));
  const metadata = new Map([['sdegpu', JSON.stringify(run)]]);
  return new Schema([new Field(indexName, new Int64()), new Field(timeName, new Float64()), ...valueFields], metadata);
}

/** Returns the path index and the time of each row of a block. There is one row for each path and output time. */
function keyColumns({ first, count, times }: PathBlock): Data[] {
  const indexColumn = new BigInt64Array(count * times.length);
  const timeColumn = new Float64Array(count * times.length);
  const outputTimes = Float64Array.from(times);
  for (let path = 0, row = 0; path < count; path++, row += times.length) {
    indexColumn.fill(BigInt(first + path), row, row + times.length);
    timeColumn.set(outputTimes, row);
  }
  return [makeData({ type: new Int64(), data: indexColumn }), makeData({ type: new Float64(), data: timeColumn })];
}

/** Returns the column of one observable. A NaN becomes null, just as it becomes an empty cell in CSV. */
function valueColumn({ values, observables }: PathBlock, observable: number, type: Float32 | Float64): Data {
  const rowCount = values.length / observables.length;
  const data = new type.ArrayType(rowCount);
  // Arrow keeps one bit for each row, which is set if the row has a value.
  const nullBitmap = new Uint8Array(Math.ceil(rowCount / 8)).fill(0xff);
  let nullCount = 0;
  for (let row = 0, offset = observable; row < rowCount; row++, offset += observables.length) {
    const value = values[offset];
    data[row] = value;
    if (Number.isNaN(value)) {
      nullBitmap[row >> 3] &= ~(1 << (row & 7));
      nullCount++;
    }
  }
  return makeData({ type, data, nullBitmap, nullCount });
}

/** Yields the bytes of the Arrow file as the blocks arrive, so that only one block is held in memory. */
export async function* encodeArrow(blocks: AsyncIterable<PathBlock>): AsyncGenerator<Uint8Array> {
  const collector = new ByteCollector();
  const writer = new RecordBatchFileWriter().reset(collector);
  let schema: Schema | undefined;
  for await (const block of blocks) {
    schema ??= schemaOf(block);
    const valueFields = schema.fields.slice(-block.observables.length);
    const valueColumns = valueFields.map(({ type }, observable) => valueColumn(block, observable, type));
    const rows = makeData({
      type: new Struct(schema.fields),
      length: block.count * block.times.length,
      children: [...keyColumns(block), ...valueColumns],
    });
    writer.write(new RecordBatch(schema, rows));
    yield* collector.pending.splice(0);
  }
  writer.close();
  yield* collector.pending;
}
