/**
 * The layout of the WebAssembly memory, of which each thread has one. All addresses are in bytes. In order, the memory
 * holds Philox's round keys, one flag, constant tables, the inputs of the current job, and the records of its paths.
 *
 * A record holds the data of two paths, so that one SIMD instruction works on both. It is a sequence of fields, and
 * each field is a vector with one f64 number for each of the two paths. See `record-layout.ts` for the other fields.
 */
import { i32, v128, type Code } from './assembler.js';

/** The size of a field of a record. */
export const FIELD_BYTES = 16;

/** The offsets of the fields with which every record starts. */
export const HEADER = {
  /** The first two 32-bit words of the path's Philox counter, which hold the index of its sample. */
  counter: 0,
  /** The factor of the path's normal variates: -1 for the second path of an antithetic pair, and otherwise 1. */
  sign: FIELD_BYTES,
  /** The path's index within its block. It stays the same when the path is copied to another record. */
  indexInBlock: 2 * FIELD_BYTES,
  /** The verdict of the latest kernel on the path: `ACCEPT`, a reason to reject the step, or the code of a fault. */
  verdict: 3 * FIELD_BYTES,
  /** The error estimate of the latest step attempt, if the method has one. */
  error: 4 * FIELD_BYTES,
  /** The size of the header. */
  end: 5 * FIELD_BYTES,
} as const;

/** The address of the keys of Philox's ten rounds, each of which is one vector. */
export const ROUND_KEYS_ADDRESS = 0;
/** The address of a 32-bit flag that is set while JavaScript may replace variates. See `WasmRuntime`. */
export const OVERRIDE_FLAG_ADDRESS = 192;
const TABLES_ADDRESS = 256;
/** The address of the current job's inputs. Each task may overwrite everything from here on. */
export const INPUTS_ADDRESS = 2 ** 17;

/** The tables of constants that the shared functions read, by name. The runtime copies them into the memory. */
export const constantTables = new Map<string, { readonly address: number; readonly values: Float64Array }>();
let nextTableAddress = TABLES_ADDRESS;

/**
 * Returns the address of a table of f64 constants, and creates the table on the first call with its name. `length` must
 * be even, so that the next table is aligned to a vector.
 */
export function constantTable(name: string, length: number, entry: (index: number) => number): number {
  const existing = constantTables.get(name);
  if (existing) return existing.address;
  const address = nextTableAddress;
  constantTables.set(name, { address, values: new Float64Array(length).map((_, index) => entry(index)) });
  nextTableAddress += 8 * length;
  return address;
}

/**
 * Returns code that loads `value` into both lanes from a constant table. The shared functions use this in place of
 * `f64x2.constant`, because V8 would build such a vector from immediates on every call.
 */
export function loadConstant(value: number): Code {
  // The reciprocal in the name tells 0 from -0.
  const address = constantTable(`${value} ${1 / value}`, 2, () => value);
  return v128.load(i32.constant(0), address);
}

/**
 * Returns code that loads the 32-bit words `high` and `low` into both 64-bit lanes. Together they must not be the bits
 * of a NaN, because JavaScript may change those.
 */
export function loadBits(high: number, low = high): Code {
  return loadConstant(new Float64Array(Int32Array.of(low, high).buffer)[0]);
}
