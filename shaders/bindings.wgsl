// What all kernels share. `src/backends/webgpu/workspace.ts` fills the buffers.

struct Job {
  seed: vec2u,
  // The index of lane 0's sample.
  first: vec2u,
  // The lanes in use, and the length of a plane of `lanes`.
  count: u32,
  plane: u32,
  // Lanes step from wherever they are up to `end_root`. The table starts at `table_root`.
  begin_root: u32,
  end_root: u32,
  table_root: u32,
  output_table: u32,
  // How many a reduction has at each output, and where their channels are in `operands`.
  operands: u32,
  operands_at: u32,
  depth: u32,
  // For `stride`: whether to queue the lanes that stay behind.
  queues: u32,
  // The length of a row of `values`.
  columns: u32,
  // For `survey`: 0 to go on, 1 to start anew, 2 to start anew without the samples in which a path failed.
  restart: u32,
  // For `gather`.
  totals: u32,
  partials_per_group: u32,
  // For `steer` and the leg of the walk that it launches: the leg's number in its window, whether it takes all lanes
  // and not those in the queue, and the outputs at which its lanes have no value yet.
  leg: u32,
  takes_all: u32,
  blanks: u32,
  // The tries of a lane in that leg, or 0 where the walk must be over.
  least_tries: u32,
  most_tries: u32,
  // The tries that fill a dispatch: of all lanes together, and of one.
  all_tries: u32,
  own_tries: u32,
  // What `halted` becomes if the device halts here, and whether a failed lane is a reason to.
  mark: u32,
  halts_at_failure: u32,
  // The rows of the dispatch that `steer` launches.
  rows: u32,
  // For a large program: the first lane of this dispatch's slice, and the invocations in a tile of `work`.
  slice: u32,
  tile: u32,
  // Its channels may be too many for the table, so their shifts and units are in `operands`, from here on.
  standards_at: u32,
  zero: u32,
  tol: f32,
  fixed: array<vec4f, ${FIXED_VECTORS}>,
}

// `src/backends/webgpu/queue-counters.ts` reads it.
struct Queue {
  // The walk's work in this submit, in full dispatches.
  spent: f32,
  // Once this is set, the kernels do nothing for the rest of the trip.
  halted: u32,
  // The walk's tries, in all and on the slowest lane: in the latest leg, and in the earlier ones of this trip.
  tried: atomic<u32>,
  longest: atomic<u32>,
  tried_before: f32,
  longest_before: f32,
  // The most legs that a window has wanted in this trip.
  legs: u32,
  failed: atomic<u32>,
  // The lanes that left the fast stepper in this window.
  leavers: u32,
  // The length of the list that is being written; the length and the place of the other, and its lanes' tries.
  length: atomic<u32>,
  listed: u32,
  list_in: u32,
  tries: u32,
  finished: atomic<u32>,
  halvings_low: atomic<u32>,
  halvings_high: atomic<u32>,
  fewest_inverted: atomic<u32>,
  most: atomic<u32>,
  skipped_low: atomic<u32>,
  skipped_high: atomic<u32>,
  // Three planes. Two are lists of a lane and its column in `values`, and take turns. The third is by column: the
  // invocation of `stride` that it is from, and for the first of that invocation's columns, how many it has.
  entries: array<vec2u>,
}

#if COPIES_JOB
@group(0) @binding(0) var<uniform> uniforms: Job;
// Each kernel starts by copying the uniforms here, since llvmpipe would fetch one anew at every use.
var<private> job: Job;
fn load_job() { job = uniforms; }
#else
@group(0) @binding(0) var<uniform> job: Job;
fn load_job() {}
#end
// A row for each root interval of the window, then one for each of its outputs.
@group(0) @binding(1) var<uniform> table: array<vec4f, ${TABLE_VECTORS}>;
// The same buffer, as bridge.wgsl reads it.
@group(0) @binding(1) var<uniform> directions: array<vec4u, ${TABLE_VECTORS}>;
// Planes of one word for each lane, so that neighbouring lanes touch neighbouring words.
@group(0) @binding(2) var<storage, read_write> lanes: array<u32>;
@group(0) @binding(3) var<storage, read_write> queue: Queue;
// The bits of each value, inverted, so that a cleared word is a NaN and stands for no value.
@group(0) @binding(4) var<storage, read_write> values: array<u32>;
@group(0) @binding(5) var<storage, read_write> partials: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> totals: array<vec4f>;
@group(0) @binding(7) var<storage, read_write> bins: array<atomic<u32>>;
@group(0) @binding(8) var<storage, read_write> operands: array<u32>;
// The workgroups of an indirect dispatch.
@group(0) @binding(9) var<storage, read_write> launch: vec3u;
// The values of a chunk at every output, for each level of a coupling.
@group(0) @binding(10) var<storage, read_write> levels: array<u32>;
// The blocks of numbers that the program reads, such as tables.
@group(0) @binding(11) var<storage, read> data: array<f32>;

const ROOT = 0u;
const NODE = 1u;
const HALVINGS = 2u;
// A lane's latest decisions, a bit each after a leading 1; or the code of its failure.
const NOTE = 3u;
const FIRST_SLOT = 4u;
// In a lane's root, so that it is past every end.
const FAILED = 0x80000000u;
const GROUP = ${GROUP}u;
const SAMPLE_SIZE = ${SAMPLE_SIZE}u;
const WORKGROUP = ${WORKGROUP}u;

// The identity, but not to a compiler, which might otherwise simplify a compensated sum away.
fn portable_opaque(x: f32) -> f32 {
  return bitcast<f32>(bitcast<u32>(x) ^ job.zero);
}

// Lane `turn` of an invocation that takes `turns` lanes, all in one group.
fn lane_of(invocation: u32, turn: u32, turns: u32) -> u32 {
  let width = GROUP / turns;
  return invocation / width * GROUP + turn * width + invocation % width;
}
