/** Paths as a NumPy array of paths × outputs × observables, in version 1.0 of the `.npy` format. */
import type { PathBlock } from '../run/result.js';

const MAGIC = [0x93, ...new TextEncoder().encode('NUMPY'), 1, 0];
/** The data start at a multiple of this, so that they can be mapped into memory. */
const ALIGNMENT = 64;

function header(paths: number, { times, observables, values }: PathBlock): Uint8Array {
  const shape = [paths, times.length, observables.length].join(', ');
  const fields = `{'descr': '<f${values.BYTES_PER_ELEMENT}', 'fortran_order': False, 'shape': (${shape}), }`;
  const before = MAGIC.length + 2;
  const length = ALIGNMENT * Math.ceil((before + fields.length + 1) / ALIGNMENT) - before;
  const text = new TextEncoder().encode(`${fields.padEnd(length - 1)}\n`);
  return Uint8Array.of(...MAGIC, length & 0xff, length >> 8, ...text);
}

/** `paths` is how many the blocks hold in all. */
export async function* encodeNpy(blocks: AsyncIterable<PathBlock>, paths: number): AsyncGenerator<Uint8Array> {
  let isFirst = true;
  for await (const block of blocks) {
    if (isFirst) yield header(paths, block);
    isFirst = false;
    yield new Uint8Array(block.values.buffer, block.values.byteOffset, block.values.byteLength);
  }
}
