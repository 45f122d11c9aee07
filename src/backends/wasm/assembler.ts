/**
 * A small assembler that writes WebAssembly's binary format directly. It covers only the instructions that the CPU back
 * end uses. A text assembler would take tens of microseconds for each node of an expression graph, which is longer than
 * the paths of a pilot run take to evaluate that node.
 *
 * Code is built as nested expressions: `f64x2.add(a, b)` returns the code of `a`, then that of `b`, then the opcode.
 * The opcodes and the section layout are those of the WebAssembly specification.
 */

/**
 * A sequence of instructions, as a tree that is flattened in order. A number is one byte. A signature stands for the
 * index of that function, which is known only when the module is assembled.
 */
export type Code = number | Signature | readonly Code[];

const TYPE_CODES = { i32: 0x7f, f64: 0x7c, v128: 0x7b };
type ValueType = keyof typeof TYPE_CODES;

/** The name and type of a function. The name must be unique within a module. */
export interface Signature {
  readonly name: string;
  readonly params: readonly ValueType[];
  readonly result?: ValueType;
}

/** A function that is ready to be assembled into a module. */
export interface WasmFunction extends Signature {
  readonly locals: readonly ValueType[];
  readonly body: Code;
}

/** A parameter or local variable. It is represented by its `local.get` instruction, so it can be used as an operand. */
export type Local = readonly number[];

/** Declares a local variable of the function that is being written. The default type is `v128`. */
export type NewLocal = (type?: ValueType) => Local;

const OPCODE = {
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  end: 0x0b,
  branchIf: 0x0d,
  return: 0x0f,
  call: 0x10,
  localGet: 0x20,
  localSet: 0x21,
};
/** The byte that precedes the opcode of every SIMD instruction. */
const SIMD = 0xfd;
/** The type of a block that leaves nothing on the stack. */
const NO_RESULT = 0x40;
/** The alignment hints of loads and stores, as base-2 logarithms of a size in bytes. */
const ALIGN = { byte: 0, word: 2, double: 3, vector: 4 };

/** Encodes a non-negative integer in LEB128, which has seven bits in each byte. */
function unsignedLeb(n: number): number[] {
  return n < 0x80 ? [n] : [0x80 | (n & 0x7f), ...unsignedLeb(n >>> 7)];
}

/** Encodes a signed integer in LEB128. */
function signedLeb(n: number): number[] {
  return n >= -0x40 && n < 0x40 ? [n & 0x7f] : [0x80 | (n & 0x7f), ...signedLeb(n >> 7)];
}

type Instruction = (...operands: Code[]) => Code;

/** Returns a builder for each of the given instructions, which must take all their operands from the stack. */
function instructions<Name extends string>(
  kind: 'scalar' | 'simd',
  opcodes: Record<Name, number>,
): Record<Name, Instruction> {
  const entries = Object.entries<number>(opcodes).map(([name, opcode]) => {
    const bytes = kind === 'simd' ? [SIMD, ...unsignedLeb(opcode)] : opcode;
    return [name, (...operands: Code[]): Code => [operands, bytes]];
  });
  return Object.fromEntries(entries);
}

/** Instructions on a 32-bit integer. The suffix U means unsigned. */
export const i32 = {
  ...instructions('scalar', {
    ltU: 0x49,
    add: 0x6a,
    mul: 0x6c,
    divU: 0x6e,
    remU: 0x70,
    and: 0x71,
    or: 0x72,
    shl: 0x74,
    shrU: 0x76,
    fromF64: 0xaa,
  }),
  constant: (value: number): Code => [0x41, signedLeb(value | 0)],
  loadByte: (address: Code, offset: number): Code => [address, 0x2d, ALIGN.byte, unsignedLeb(offset)],
  load: (address: Code, offset: number): Code => [address, 0x28, ALIGN.word, unsignedLeb(offset)],
};

/** Instructions on the 128 bits of a vector, whatever the type of its lanes. */
export const v128 = {
  ...instructions('simd', { not: 0x4d, and: 0x4e, andNot: 0x4f, or: 0x50, xor: 0x51, anyTrue: 0x53 }),
  /** Takes the bits of `a` where `mask` has ones, and those of `b` elsewhere. */
  select: (mask: Code, a: Code, b: Code): Code => [a, b, mask, SIMD, 0x52],
  load: (address: Code, offset = 0): Code => [address, SIMD, 0x00, ALIGN.vector, unsignedLeb(offset)],
  store: (address: Code, offset: number, value: Code): Code => [
    [address, value],
    [SIMD, 0x0b, ALIGN.vector, unsignedLeb(offset)],
  ],
};

/** Instructions on a vector of two f64 numbers. */
export const f64x2 = {
  ...instructions('simd', {
    splat: 0x14,
    eq: 0x47,
    ne: 0x48,
    lt: 0x49,
    le: 0x4b,
    floor: 0x75,
    abs: 0xec,
    neg: 0xed,
    sqrt: 0xef,
    add: 0xf0,
    sub: 0xf1,
    mul: 0xf2,
    div: 0xf3,
    pmin: 0xf6,
    pmax: 0xf7,
    fromF32: 0x5f,
    fromI32: 0xfe,
  }),
  /** Gives `value` in both lanes. */
  constant: (value: number): Code => [SIMD, 0x0c, [...new Uint8Array(Float64Array.of(value, value).buffer)]],
  /** Loads one number into both lanes. */
  loadSplat: (address: Code, offset: number): Code => [address, SIMD, 0x0a, ALIGN.double, unsignedLeb(offset)],
  /** Loads each lane from the table at the address `table`. Each lane has its own offset in bytes. */
  gather: (table: number, [firstOffset, secondOffset]: readonly Code[]): Code => [
    // v128.load64_zero fills lane 0, and v128.load64_lane then fills lane 1.
    [secondOffset, firstOffset, SIMD, 0x5d, ALIGN.double, unsignedLeb(table)],
    [SIMD, 0x57, ALIGN.double, unsignedLeb(table), 1],
  ],
  extractLane: (value: Code, lane: number): Code => [value, SIMD, 0x21, lane],
  /** Builds a vector from two f64 scalars. */
  fromLanes: (first: Code, second: Code): Code => [first, SIMD, 0x14, second, SIMD, 0x22, 1],
};

/** Instructions on a vector of four f32 numbers. */
export const f32x4 = instructions('simd', { add: 0xe4, fromI32: 0xfa });

/** Instructions on a vector of four 32-bit integers. */
export const i32x4 = {
  ...instructions('simd', { splat: 0x11, shl: 0xab, shrS: 0xac, shrU: 0xad, add: 0xae, mul: 0xb5, fromF64: 0xfc }),
  extractLane: (value: Code, lane: number): Code => [value, SIMD, 0x1b, lane],
  /** Picks four lanes from two vectors. Lanes 0 to 3 are those of `a`, and 4 to 7 are those of `b`. */
  shuffle: (a: Code, b: Code, lanes: readonly number[]): Code => [
    [a, b, SIMD, 0x0d],
    lanes.map((lane) => [4 * lane, 4 * lane + 1, 4 * lane + 2, 4 * lane + 3]),
  ],
};

/** Instructions on a vector of two 64-bit integers. */
export const i64x2 = instructions('simd', {
  neg: 0xc1,
  allTrue: 0xc3,
  fromU32: 0xc9,
  shl: 0xcb,
  shrU: 0xcd,
  add: 0xce,
  // The 64-bit products of the 32-bit lanes 0 and 1, and of the lanes 2 and 3.
  mulLowU32: 0xde,
  mulHighU32: 0xdf,
});

/** Assigns `value` to a local variable. */
export const set = (local: Local, value: Code): Code => [value, OPCODE.localSet, local.slice(1)];

/** Calls a function of the same module, or an imported one. */
export const call = (callee: Signature, ...args: Code[]): Code => [args, OPCODE.call, callee];

/** Returns from the current function with `result`. */
export const returnWith = (result: Code): Code => [result, OPCODE.return];

/** Runs `then` if the i32 `condition` is not 0, and `otherwise` if it is. Neither may leave a value on the stack. */
export function ifElse(condition: Code, then: Code, otherwise: Code = []): Code {
  return [condition, OPCODE.if, NO_RESULT, then, OPCODE.else, otherwise, OPCODE.end];
}

/** Writes the loop `do { body; counter += stride; } while (counter < end)`, which runs at least once. */
export function loopUpTo(counter: Local, end: Code, stride: Code, body: Code): Code {
  return [
    [OPCODE.loop, NO_RESULT, body, set(counter, i32.add(counter, stride))],
    [i32.ltU(counter, end), OPCODE.branchIf, 0, OPCODE.end],
  ];
}

/**
 * Defines a function. `writeBody` receives a way to declare local variables, followed by the function's parameters. The
 * value that its code leaves on the stack is the function's result.
 */
export function defineFunction(
  signature: Signature,
  writeBody: (newLocal: NewLocal, ...params: Local[]) => Code,
): WasmFunction {
  const locals: ValueType[] = [];
  const localAt = (index: number): Local => [OPCODE.localGet, ...unsignedLeb(index)];
  const newLocal: NewLocal = (type = 'v128') => {
    locals.push(type);
    return localAt(signature.params.length + locals.length - 1);
  };
  const params = signature.params.map((_, index) => localAt(index));
  return { ...signature, locals, body: writeBody(newLocal, ...params) };
}

/** The magic bytes "\0asm", followed by the format's version. */
const MODULE_HEADER = [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const SECTION = { types: 1, imports: 2, functions: 3, exports: 7, code: 10 };
/** The kinds of thing that a module can import or export. */
const EXTERNAL = { function: 0, memory: 2 };
const FUNCTION_TYPE = 0x60;
/** The limits of a memory that has no maximum and a minimum of 0 pages. */
const ANY_MEMORY_SIZE = [0, 0];

const encodeList = (items: readonly Code[]): Code => [unsignedLeb(items.length), items];
const encodeName = (name: string): Code => encodeList([...name].map((letter) => letter.charCodeAt(0)));
const encodeTypes = (types: readonly ValueType[]): Code => encodeList(types.map((type) => TYPE_CODES[type]));

/** Returns the bytes of a module that exports `functions`. It imports `memory` and the `imports` from `env`. */
export function assemble(
  functions: readonly WasmFunction[],
  imports: readonly Signature[] = [],
): Uint8Array<ArrayBuffer> {
  const signatures = [...imports, ...functions];
  const functionIndices = new Map(signatures.map(({ name }, index) => [name, unsignedLeb(index)]));
  const flatten = (code: Code, bytes: number[]): number[] => {
    if (typeof code === 'number') bytes.push(code);
    else if (Array.isArray(code)) for (let i = 0; i < code.length; i++) flatten(code[i], bytes);
    else flatten(functionIndices.get((code as Signature).name) as Code, bytes);
    return bytes;
  };
  const withByteLength = (code: Code): Code => encodeList(flatten(code, []));
  const section = (id: number, items: readonly Code[]): Code => [id, withByteLength(encodeList(items))];

  // Every function gets a type with the same index as the function, so a signature also stands for its type.
  const types = signatures.map(({ params, result }) => [
    FUNCTION_TYPE,
    encodeTypes(params),
    encodeTypes(result ? [result] : []),
  ]);
  const importEntries = [
    [encodeName('env'), encodeName('memory'), EXTERNAL.memory, ANY_MEMORY_SIZE],
    ...imports.map((signature) => [encodeName('env'), encodeName(signature.name), EXTERNAL.function, signature]),
  ];
  const exportEntries = functions.map((signature) => [encodeName(signature.name), EXTERNAL.function, signature]);
  const bodies = functions.map(({ locals, body }) => {
    const declarations = encodeList(locals.map((type) => [1, TYPE_CODES[type]]));
    return withByteLength([declarations, body, OPCODE.end]);
  });
  const module = [
    MODULE_HEADER,
    section(SECTION.types, types),
    section(SECTION.imports, importEntries),
    section(SECTION.functions, functions),
    section(SECTION.exports, exportEntries),
    section(SECTION.code, bodies),
  ];
  return Uint8Array.from(flatten(module, []));
}
