/**
 * Encodes streamed paths as a NumPy array, for `sdegpu paths --format npy`. The array has the shape (paths, output
 * times, observables), and the file follows version 1.0 of the `.npy` format.
 */
import type { PathBlock } from '../run/result.js';

/** Every file starts with this magic string and the format's major and minor version. */
const MAGIC = [0x93, ...new TextEncoder().encode('NUMPY'), 1, 0];
/** The length of the array's description follows, as a little-endian integer of this many bytes. */
const LENGTH_FIELD_BYTES = 2;
/** The data start at a multiple of this many bytes, so that they can be memory-mapped. */
const ALIGNMENT = 64;

/**
 * Returns the bytes before the data. They describe the array as a Python dictionary, padded with spaces and a newline.
 */
function encodeHeader(pathCount: number, { times, observables, values }: PathBlock): Uint8Array {
  const shape = [pathCount, times.length, observables.length].join(', ');
  const dictionary = `{'descr': '<f${values.BYTES_PER_ELEMENT}', 'fortran_order': False, 'shape': (${shape}), }`;
  const prefixLength = MAGIC.length + LENGTH_FIELD_BYTES;
  const paddedLength = ALIGNMENT * Math.ceil((prefixLength + dictionary.length + 1) / ALIGNMENT) - prefixLength;
  const padded = new TextEncoder().encode(`${dictionary.padEnd(paddedLength - 1)}\n`);
  return Uint8Array.of(...MAGIC, paddedLength & 0xff, paddedLength >> 8, ...padded);
}

/** Yields the bytes of the file as the blocks arrive. `pathCount` is the total number of paths in all the blocks. */
export async function* encodeNpy(blocks: AsyncIterable<PathBlock>, pathCount: number): AsyncGenerator<Uint8Array> {
  let isFirstBlock = true;
  for await (const block of blocks) {
    if (isFirstBlock) yield encodeHeader(pathCount, block);
    isFirstBlock = false;
    // A block's values are already in the order of the array.
    yield new Uint8Array(block.values.buffer, block.values.byteOffset, block.values.byteLength);
  }
}
