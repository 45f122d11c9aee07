/** What a model may not exceed. docs/models.md states each of these. */
export const LIMITS = {
  /** Bytes of a file, or characters of a text. */
  size: 2 ** 20,
  /** Lists and maps inside each other. */
  yamlDepth: 16,
  /** Parentheses, calls, signs and powers inside each other. */
  expressionDepth: 200,
  /** Numbers, names and operations in all expressions, once they are split by differential. */
  operations: 200_000,
  /** Numbers, names and signs in the copies of indexed lines, and in the terms of sums. */
  tokens: 2_000_000,
  states: 2048,
  noises: 4096,
  /** Noises that are all correlated with each other. */
  fullyCorrelated: 256,
  events: 2048,
  jumps: 2048,
  observables: 4096,
  functionals: 4096,
  /** After the start. */
  outputs: 100_000,
  fixings: 100_000,
  /** Of one `exercise`. Learning its rule takes time in their square. */
  exerciseDates: 4096,
  /** Bytes of a CSV file, and its rows times its columns. */
  csvSize: 2 ** 23,
  csvCells: 1_000_000,
  /** In all tables together, and in one that holds parameters. */
  tableValues: 250_000,
  parametricTable: 1_000,
  /** Of a model's text with the data that it carries: 25 characters for each value and each knot. */
  sizeWithData: 2 ** 24,
} as const;

/** A count with its thousands marked, without the start-up cost of `Intl`. */
export function formatCount(value: number): string {
  return value < 1e15 ? String(value).replace(/\B(?=(\d{3})+$)/g, ',') : value.toPrecision(2);
}
