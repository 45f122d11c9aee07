/** What is where in the one memory of a thread. Addresses are in bytes. */
import { i32, v128, type Code } from './assembler.js';

/** Two paths lie side by side in a record, which is a row of fields. A field holds one number of each. */
export const FIELD_BYTES = 16;

/** The fields that every record starts with. */
export const HEADER = {
  /** The first two words of the path's Philox counter. */
  counter: 0,
  /** -1 for a mirror image, and otherwise 1. */
  sign: FIELD_BYTES,
  /** The path's place in its block. */
  lane: 2 * FIELD_BYTES,
  /** What the latest kernel said of the path. */
  verdict: 3 * FIELD_BYTES,
  /** That of the latest try, if the method has one. */
  error: 4 * FIELD_BYTES,
  end: 5 * FIELD_BYTES,
} as const;

/** The keys of Philox's ten rounds. */
export const KEYS = 0;
/** Not 0 while JavaScript has a say in variates. */
export const OVERRIDDEN = 192;
const CONSTANTS = 256;
/** From here on, memory belongs to the task in hand. */
export const INPUTS_ADDRESS = 2 ** 17;

/** What the shared functions look up, by name. V8 would otherwise build each vector from immediates at every call. */
export const tables = new Map<string, { readonly address: number; readonly values: Float64Array }>();
let end = CONSTANTS;

/** The address of a table, which is made at its first use. `length` must be even. */
export function table(name: string, length: number, entry: (index: number) => number): number {
  const known = tables.get(name);
  if (known) return known.address;
  tables.set(name, { address: end, values: new Float64Array(length).map((_, index) => entry(index)) });
  return (end += 8 * length) - 8 * length;
}

/** The f64 `value` in both lanes. */
export const pooled = (value: number): Code =>
  v128.load(
    i32.of(0),
    table(`${value} ${1 / value}`, 2, () => value),
  );

/** The bits of `high` and `low` in both lanes. They must not spell NaN, whose bits JavaScript may change. */
export const pooledBits = (high: number, low = high): Code =>
  pooled(new Float64Array(Int32Array.of(low, high).buffer)[0]);
