/**
 * The classes of the errors that sdegpu throws. The package exports everything in this file.
 *
 * An `InputError` means that the request was invalid, and a `RunError` means that a valid request could not be
 * completed. The command line maps them to the exit statuses 2 and 1.
 */

/** A span of characters on one line of a model's text. */
export interface Place {
  /** The number of the line, counting from 1. */
  readonly line: number;
  /** The column of the first character, counting from 1. */
  readonly column: number;
  /** The number of characters in the span. */
  readonly length: number;
}

/**
 * The base class of every error that sdegpu throws deliberately. Messages refer to options by their command-line
 * flags, so `keepGoing` appears as `--keep-going`.
 *
 * @example
 * ```js
 * try {
 *   await simulate(model, { paths: 1e6 });
 * } catch (error) {
 *   if (!(error instanceof SdegpuError)) throw error;
 *   console.error(error.message);
 * }
 * ```
 */
export class SdegpuError extends Error {
  /** The name of the class, `'SdegpuError'`. */
  override name = 'SdegpuError';
}

/** An option, an argument or a file is invalid. The command line exits with status 2. */
export class InputError extends SdegpuError {
  /** The name of the class, `'InputError'`. */
  override name = 'InputError';
}

/** A model is invalid. The message starts with `file:line:column` and quotes the line that is at fault. */
export class ModelError extends InputError {
  /** The name of the class, `'ModelError'`. */
  override name = 'ModelError';
  /** The problem and its remedy, without the position or the quoted line. An editor can show it beside the text. */
  readonly reason: string;
  /** The position of the problem in the model's text. */
  readonly place: Place;

  /**
   * Creates an error that points at a position in a model's text.
   *
   * @param message - The full message, with the position and the quoted line.
   * @param reason - The problem and its remedy alone.
   * @param place - The position of the problem.
   */
  constructor(message: string, reason: string, place: Place) {
    super(message);
    this.reason = reason;
    this.place = place;
  }
}

/** A run produced no usable result. The command line exits with status 1. */
export class RunError extends SdegpuError {
  /** The name of the class, `'RunError'`. */
  override name = 'RunError';
}

/**
 * A path failed: it overflowed, left the domain of a function, or could not meet the tolerance. With the option
 * `keepGoing`, failed paths are left out and counted instead, unless every path fails.
 */
export class PathError extends RunError {
  /** The name of the class, `'PathError'`. */
  override name = 'PathError';
  /** The index of the failed path in the ensemble, counting from 0. */
  readonly index: number;
  /** The model time at which the path failed. */
  readonly time: number;

  /**
   * Creates an error for one failed path.
   *
   * @param message - The description of the failure.
   * @param index - The index of the path.
   * @param time - The model time of the failure.
   */
  constructor(message: string, index: number, time: number) {
    super(message);
    this.index = index;
    this.time = time;
  }
}

/**
 * The CPU check failed: paths that the GPU computed in single precision disagree with the same paths integrated on the
 * CPU in double precision. The option `backend: 'cpu'` runs the whole ensemble in double precision.
 */
export class CheckError extends RunError {
  /** The name of the class, `'CheckError'`. */
  override name = 'CheckError';
}

/** The run needs a WebGPU device, but no adapter was found, the device was lost, or it could not compile a kernel. */
export class DeviceError extends RunError {
  /** The name of the class, `'DeviceError'`. */
  override name = 'DeviceError';
}
