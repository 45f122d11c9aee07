/**
 * The limits on the size of a model. They bound the time and memory that reading and compiling it can take, so that an
 * oversized model gets an error message. The manual states each of them, and must be updated if one changes.
 */
export const LIMITS = {
  /** The number of characters in a model's text, not counting embedded table data. */
  size: 2 ** 20,
  /** The depth to which YAML lists and maps may be nested. */
  yamlDepth: 16,
  /** The depth to which parentheses, calls, signs and powers may be nested in an expression. */
  expressionDepth: 200,
  /**
   * The numbers, names and operations in all expressions. An operation on several differentials, such as the
   * multiplication by S in `S*(a*dt + b*dW)`, counts once for each.
   */
  operations: 200_000,
  /** The tokens in all copies of indexed lines and in all terms of sums. */
  tokens: 2_000_000,
  states: 2048,
  noises: 4096,
  /** The size of a dense correlation matrix. A larger sparse one is allowed if it costs no more to factorise. */
  fullyCorrelated: 256,
  events: 2048,
  /** The number of jump processes. */
  jumps: 2048,
  /** The number of observables, and also that of derived values. */
  observables: 4096,
  /** The number of distinct path functionals. */
  functionals: 4096,
  /** The number of output times after the start. */
  outputs: 100_000,
  /**
   * The number of dates at which a path is sampled or an event may fire, summed over the distinct schedules of all
   * functionals and events.
   */
  fixings: 100_000,
  /**
   * The number of dates of one `exercise()`. The time to learn its exercise rule grows with the square of this number.
   */
  exerciseDates: 4096,
  /** The number of bytes in a CSV file. */
  csvSize: 2 ** 23,
  /** The number of rows times the number of columns in a CSV file. */
  csvCells: 1_000_000,
  /** The number of values in all tables together. */
  tableValues: 250_000,
  /** The number of values in one table whose values depend on parameters. */
  parametricTable: 1_000,
  /**
   * The size of a model's text including its embedded table data, allowing 25 characters for each value and each knot.
   */
  sizeWithData: 2 ** 24,
} as const;

/** The error for a correlation matrix beyond `LIMITS.fullyCorrelated`. */
export const TOO_MANY_CORRELATIONS =
  `This correlation matrix is too expensive to factorise: the limit is the cost for ${LIMITS.fullyCorrelated} noises ` +
  'that are all correlated. Write their common part as a separate noise, as in sqrt(rho)*dW + sqrt(1 - rho)*dW[i].';
