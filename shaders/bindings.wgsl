// The uniforms, buffers and constants that every kernel starts with. src/backends/webgpu/workspace.ts fills the
// buffers. All shaders are templates, which src/backends/webgpu/template.ts expands.
//
// A lane is the storage of one path. The steps of the coarsest time grid are called root intervals, and the lanes cross
// a window of consecutive ones together. Two kernels share that work. The fast stepper takes each root interval as one
// step, and defers every lane that cannot. The adaptive stepper, which can halve a step, then takes the deferred lanes
// to the end of the window, in as many passes (dispatches) as they need.
//
// A channel is an observable or one of its sensitivities. A large program is a model that runs as loops over arrays
// instead of as straight-line code. The device halts when the commands that the host recorded ahead turn out not to fit
// (see prepare-pass.wgsl).
//
// With HAS_SETS, the lanes run the same paths for several parameter sets. Each set then has `job.set_lanes` consecutive
// lanes, of which it uses the first `job.set_paths`. All the lanes of one invocation belong to the same set.

// The parameters of one dispatch. `UNIFORM_FIELDS` in workspace.ts lists the same fields in the same order.
struct Job {
  seed: vec2u,
  // The index of lane 0's sample, as its low and high words. A sample is one path, or an antithetic pair.
  first: vec2u,
  // The number of lanes up to the end of the last parameter set.
  count: u32,
  // The number of words in each plane of `lanes`, which is `count` rounded up to whole groups.
  plane_length: u32,
  // The root intervals of this dispatch. Each lane steps from wherever it is up to `end_root`.
  begin_root: u32,
  end_root: u32,
  // The root interval that the first row of `table` describes.
  table_root: u32,
  // The index in `table` at which the rows of the outputs begin.
  output_rows_at: u32,
  // The number of operands that a reduction has at each output, and the index of their channels in `operands`. A
  // reduction sums a statistic, and an operand is a list of channels that it combines.
  operand_count: u32,
  operands_at: u32,
  // The number of times that each root interval is halved before a step is first attempted.
  min_depth: u32,
  // For fast-stepper.wgsl: whether this dispatch adds the lanes that stay behind to the queue.
  defers_lanes: u32,
  // The length of a row of `values`.
  columns: u32,
  // For start-and-observe.wgsl: 0 only observes, 1 starts all paths, and 2 restarts them without the samples that
  // failed when the same paths last ran.
  start_mode: u32,
  // The number of items that a helper kernel processes, such as totals or Sobol coordinates.
  item_count: u32,
  // The number of partial sums for each group of lanes.
  partials_per_group: u32,
  // The number of this pass of the adaptive stepper within its window.
  pass_index: u32,
  // Whether the pass takes all lanes, instead of those in the queue.
  takes_all_lanes: u32,
  // The number of outputs whose values the pass must first clear for its lanes.
  outputs_to_clear: u32,
  // The limits on the step attempts of one lane in the pass. `max_attempts` is 0 if the window must be complete.
  min_attempts: u32,
  max_attempts: u32,
  // The number of attempts that fill the time budget of a dispatch: over all lanes together, and in a single lane.
  total_attempt_budget: u32,
  lane_attempt_budget: u32,
  // The value that `queue.halted` gets if the device halts at this dispatch.
  halt_marker: u32,
  // Whether a failed lane is a reason to halt.
  halts_at_failure: u32,
  // The second dimension of the dispatch that prepare-pass.wgsl sizes. Other kernels reuse it, as they explain.
  rows: u32,
  // For a large program: the first lane of this dispatch, and the number of lanes in a tile of the scratch memory.
  slice_start: u32,
  tile_lanes: u32,
  // For a large program or several parameter sets, whose channels do not fit in `table`: the index in `operands` of
  // their shifts and units, with which a value is standardised to (value - shift) / unit.
  standardisation_at: u32,
  // The number of lanes that each parameter set has, and the number of those that hold a path.
  set_lanes: u32,
  set_paths: u32,
  // The layout of the numbers that differ between parameter sets, which parameter-sets.wgsl describes.
  set_data_words: u32,
  set_rows_at: u32,
  set_row_words: u32,
  // The number of output times in the whole run, and the index among them of the window's first.
  output_count: u32,
  first_output: u32,
  // For a large program: the address in the scratch memory at which the constants end and the lanes' arrays begin.
  lane_arrays_at: u32,
  // The number of words that each lane derives from its Sobol point.
  sobol_words: u32,
  // Always 0, which the compiler cannot know. It is used to block unwanted optimisations.
  zero: u32,
  // The tolerance for the error of a step.
  tol: f32,
  // The values that stay fixed throughout a run, which the host computes in f64.
  fixed: array<vec4f, ${FIXED_VECTORS}>,
}

// The lists of lanes that wait for the adaptive stepper, and the counters that the host reads back after each round
// trip. src/backends/webgpu/queue-counters.ts depends on the order of these fields.
struct Queue {
  // The work of the adaptive stepper in the current submit, in units of a full dispatch.
  submit_load: f32,
  // Once this is not 0, the kernels do nothing for the rest of the round trip.
  halted: u32,
  // The step attempts of the latest pass: in all lanes together, and in the busiest lane.
  pass_attempts: atomic<u32>,
  pass_longest: atomic<u32>,
  // The sums of those two counts over the earlier passes of this round trip.
  earlier_attempts: f32,
  earlier_longest: f32,
  // The largest number of passes that a window has needed in this round trip.
  passes_needed: u32,
  // The number of lanes that have failed.
  failed: atomic<u32>,
  // The number of lanes that were deferred to the adaptive stepper in this window.
  deferred: u32,
  // The length of the list to which lanes are being added for the next pass.
  length: atomic<u32>,
  // The length of the list that the current pass reads, and its index in `entries`.
  input_length: u32,
  input_at: u32,
  // The number of step attempts that each lane may make in the current pass.
  attempt_limit: u32,
  // Three arrays of `job.plane_length` entries. The first two are the lists, which swap roles after each pass, and an
  // entry in them is a lane and its column in `values`. The third has an entry for each column: the invocation of
  // fast-stepper.wgsl that deferred the lane, and in that invocation's first column, the number of lanes it deferred.
  entries: array<vec2u>,
}

#if COPIES_UNIFORMS
@group(0) @binding(0) var<uniform> uniforms: Job;
// Each kernel starts by copying the uniforms here, because the llvmpipe driver would fetch one again at every use.
var<private> job: Job;
fn load_job() { job = uniforms; }
#else
@group(0) @binding(0) var<uniform> job: Job;
fn load_job() {}
#end
// A row for each root interval of the window, and then a row for each of its outputs.
@group(0) @binding(1) var<uniform> table: array<vec4f, ${TABLE_VECTORS}>;
// The same buffer as integers, which is how sobol-coordinates.wgsl reads it.
@group(0) @binding(1) var<uniform> sobol_table: array<vec4u, ${TABLE_VECTORS}>;
// The state of all lanes between dispatches. It is a series of planes, each of which has one word for every lane, so
// that neighbouring invocations access neighbouring words.
@group(0) @binding(2) var<storage, read_write> lanes: array<u32>;
@group(0) @binding(3) var<storage, read_write> queue: Queue;
// The observed values, with a row for each output and channel. Their bits are inverted, so that a cleared word reads
// as NaN and means "no value".
@group(0) @binding(4) var<storage, read_write> values: array<u32>;
// The first and second stages of a sum, in rows of four terms.
@group(0) @binding(5) var<storage, read_write> partials: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> totals: array<vec4f>;
// The counts of the histograms, and at the end of a chunk those of count-finished.wgsl.
@group(0) @binding(7) var<storage, read_write> bins: array<atomic<u32>>;
// The description of the quantities that a summing kernel reads.
@group(0) @binding(8) var<storage, read_write> operands: array<u32>;
// The number of workgroups of the next indirect dispatch.
@group(0) @binding(9) var<storage, read_write> dispatch_size: vec3u;
// The values of all lanes at every output, for each level of a coupled run or for each Fourier transform.
@group(0) @binding(10) var<storage, read_write> levels: array<u32>;
// The blocks of numbers that the program reads, such as a model's tables.
@group(0) @binding(11) var<storage, read> data: array<f32>;

// The planes of `lanes`. A lane's position in time is a root interval, and a node in the binary tree of that interval's
// halves (see brownian-tree.wgsl).
const ROOT_PLANE = 0u;
const NODE_PLANE = 1u;
const HALVINGS_PLANE = 2u;
// The code of a failed lane's fault. For any other lane, a leading 1 and then a bit for each of its latest step
// attempts, which is 0 if the step was halved.
const STATUS_PLANE = 3u;
// The slots, which are the numbers that a path carries from step to step, start here.
const FIRST_SLOT_PLANE = 4u;
// This bit is set in the root index of a failed lane, which puts the lane past every `end_root`.
const FAILED = 0x80000000u;
// The number of lanes whose values are summed together in f32. They belong to one parameter set.
const GROUP = ${GROUP_LANES}u;
// The number of paths in a sample.
const SAMPLE_SIZE = ${SAMPLE_SIZE}u;
// The number of invocations in a workgroup.
const WORKGROUP = ${WORKGROUP_SIZE}u;

// The parameter set of this invocation, its first lane, and the lane after the last that holds one of its paths.
var<private> set_index: u32;
var<private> first_lane: u32;
var<private> end_lane: u32;

// Makes the set of `lane` that of this invocation.
fn select_set(lane: u32) {
  #if HAS_SETS
  set_index = lane / job.set_lanes;
  first_lane = set_index * job.set_lanes;
  #end
  end_lane = min(first_lane + job.set_paths, job.count);
}

// Returns x in a way that the compiler cannot see through. It might otherwise simplify a compensated sum away.
fn portable_opaque(x: f32) -> f32 {
  return bitcast<f32>(bitcast<u32>(x) ^ job.zero);
}

// Returns lane number `index` of an invocation that handles `lane_count` lanes. They all belong to the same group.
fn lane_of(invocation: u32, index: u32, lane_count: u32) -> u32 {
  let invocations_per_group = GROUP / lane_count;
  return invocation / invocations_per_group * GROUP + index * invocations_per_group + invocation % invocations_per_group;
}
