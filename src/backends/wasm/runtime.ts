/** A thread's memory, and the functions that all its kernels share. */
import { assemble, type Func } from './assembler.js';
import { HOST, host, MATH_IMPORTS, mathFunctions } from './math-functions.js';
import { INPUTS_ADDRESS, OVERRIDDEN, tables } from './memory-layout.js';
import { OVERRIDE, randomFunctions, VARIATES, type RandomFunctions } from './random-functions.js';

const PAGE = 2 ** 16;

/** Gives some variates in place of Philox. */
type Override = (isNormal: boolean, stream: number, lane: number, position: number) => number | undefined;

class Machine {
  readonly random: RandomFunctions;
  /** Views of the memory, which `reserve` replaces. */
  numbers!: Float64Array;
  words!: Int32Array;

  private readonly memory = new WebAssembly.Memory({ initial: 0 });
  private override?: Override;
  private readonly env: WebAssembly.ModuleImports = {
    memory: this.memory,
    host,
    override: (isNormal: number, stream: number, lane: number, position: number, drawn: number) =>
      this.override?.(!!isNormal, stream, lane, position) ?? drawn,
  };

  constructor() {
    const shared = this.instantiate(assemble([...mathFunctions(), ...randomFunctions()], [HOST, OVERRIDE]));
    Object.assign(this.env, shared);
    this.random = shared as unknown as RandomFunctions;
    this.reserve(INPUTS_ADDRESS);
    for (const { address, values } of tables.values()) this.numbers.set(values, address / 8);
  }

  reserve(bytes: number): void {
    const lacking = Math.ceil((bytes - this.memory.buffer.byteLength) / PAGE);
    if (lacking <= 0) return;
    this.memory.grow(lacking);
    this.numbers = new Float64Array(this.memory.buffer);
    this.words = new Int32Array(this.memory.buffer);
  }

  overrideVariates(override?: Override): void {
    this.override = override;
    this.words[OVERRIDDEN / 4] = override ? 1 : 0;
  }

  /** Engines compile a function quickly at its first call, and again with care, on another thread, once it is hot. */
  link<Exports>(functions: readonly Func[]): Exports {
    return this.instantiate(assemble(functions, [...MATH_IMPORTS, ...Object.values(VARIATES)])) as Exports;
  }

  private instantiate(bytes: BufferSource): WebAssembly.Exports {
    return new WebAssembly.Instance(new WebAssembly.Module(bytes), { env: this.env }).exports;
  }
}

let made: Machine | undefined;

export const wasmRuntime = (): Machine => (made ??= new Machine());
