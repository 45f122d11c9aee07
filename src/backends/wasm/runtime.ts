/**
 * The WebAssembly state of one thread: its memory, and the mathematical and random functions that all kernels share.
 * The kernels of each program are separate modules, which are linked against this runtime.
 */
import { assemble, type WasmFunction } from './assembler.js';
import { EVALUATE_ON_HOST, evaluateOnHost, MATH_IMPORTS, mathFunctions } from './math-functions.js';
import { constantTables, INPUTS_ADDRESS, OVERRIDE_FLAG_ADDRESS } from './memory-layout.js';
import { OVERRIDE_VARIATE, randomFunctions, VARIATE_FUNCTIONS, type RandomFunctions } from './random-functions.js';

/** The unit in which a WebAssembly memory grows. */
const PAGE_BYTES = 2 ** 16;

/**
 * Returns the variate that a path must use at a position of a random stream, or `undefined` to keep the one that Philox
 * gave. Sobol points supply some variates in this way.
 */
type VariateOverride = (
  isNormal: boolean,
  stream: number,
  indexInBlock: number,
  position: number,
) => number | undefined;

class WasmRuntime {
  /** The functions that generate Brownian noise for a range of records. */
  readonly random: RandomFunctions;
  /** The memory as f64 numbers. `reserve` replaces this view when the memory grows. */
  numbers!: Float64Array;
  /** The memory as 32-bit integers. `reserve` replaces this view too. */
  words!: Int32Array;

  private readonly memory = new WebAssembly.Memory({ initial: 0 });
  private variateOverride?: VariateOverride;
  /** Everything that a module may import. */
  private readonly env: WebAssembly.ModuleImports = {
    memory: this.memory,
    [EVALUATE_ON_HOST.name]: evaluateOnHost,
    [OVERRIDE_VARIATE.name]: (isNormal: number, stream: number, path: number, position: number, fromPhilox: number) =>
      this.variateOverride?.(isNormal !== 0, stream, path, position) ?? fromPhilox,
  };

  constructor() {
    const sharedModule = assemble([...mathFunctions(), ...randomFunctions()], [EVALUATE_ON_HOST, OVERRIDE_VARIATE]);
    const sharedFunctions = this.instantiate(sharedModule);
    Object.assign(this.env, sharedFunctions);
    this.random = sharedFunctions as unknown as RandomFunctions;
    this.reserve(INPUTS_ADDRESS);
    for (const { address, values } of constantTables.values()) this.numbers.set(values, address / 8);
  }

  /** Grows the memory, if necessary, to hold at least `bytes`. */
  reserve(bytes: number): void {
    const missingPages = Math.ceil((bytes - this.memory.buffer.byteLength) / PAGE_BYTES);
    if (missingPages <= 0) return;
    this.memory.grow(missingPages);
    this.numbers = new Float64Array(this.memory.buffer);
    this.words = new Int32Array(this.memory.buffer);
  }

  /** Sets the function that may replace the variates that kernels draw, or removes it. */
  overrideVariates(override?: VariateOverride): void {
    this.variateOverride = override;
    this.words[OVERRIDE_FLAG_ADDRESS / 4] = override ? 1 : 0;
  }

  /**
   * Instantiates `functions` as a module that may call the shared functions, and returns its exports. This is quick: an
   * engine compiles a function roughly at its first call, and optimises it on another thread once it is hot.
   */
  link<Exports>(functions: readonly WasmFunction[]): Exports {
    return this.instantiate(assemble(functions, [...MATH_IMPORTS, ...Object.values(VARIATE_FUNCTIONS)])) as Exports;
  }

  private instantiate(bytes: BufferSource): WebAssembly.Exports {
    return new WebAssembly.Instance(new WebAssembly.Module(bytes), { env: this.env }).exports;
  }
}

let runtime: WasmRuntime | undefined;

/** Returns the runtime of the current thread, which is created on first use. */
export function wasmRuntime(): WasmRuntime {
  runtime ??= new WasmRuntime();
  return runtime;
}
