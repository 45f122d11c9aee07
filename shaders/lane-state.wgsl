// The types that the steppers share with the functions generated from a model, and the functions that move these
// between the buffers and an invocation's variables. src/backends/webgpu/uniform-tables.ts writes the rows of `table`.
//
// A lane holds one path. A root interval is one step of the coarsest time grid, and the steppers may halve it. The
// uniform `table` describes one window, which is the run of root intervals that the current dispatches cross.

// The properties of a step that do not depend on the path.
struct Clock {
  // The step's start and its length.
  time: f32,
  length: f32,
  // 1 if the step ends where its root interval does, and otherwise 0.
  closes_root: f32,
  // The number of times that the step has been halved beyond `job.min_depth`.
  halvings: f32,
  // The output at the end of the root interval, counted from the window's first output. It is negative if there is
  // none.
  output: f32,
  // The values of the program's signals, which are functions of time that are constant within a root interval.
  signals: array<f32, ${ROOT_VECTORS} * 4>,
  // With Sobol points, the weights that `bridge_root` in sobol.wgsl needs.
  bridge_weights: vec4f,
}

// The outcome of one step attempt.
struct Attempt {
  // The state at the end of the step.
  next: State,
  // The estimate of the step's error, to be compared with `job.tol`.
  error: f32,
  // Whether the step must be halved whatever its error, for example to locate a jump.
  must_halve: bool,
  // Whether the step did something invalid, such as taking the root of a negative number, and the code of that fault.
  has_fault: bool,
  fault: u32,
}

// Returns the clock of a step that spans a whole root interval. Its row of `table` holds the start, the length, the
// output and the signals. With Sobol points, the row's last vector holds the bridge weights.
fn root_clock(root: u32) -> Clock {
  var row: array<vec4f, ${ROOT_VECTORS}>;
  #each i ROOT_VECTORS
  row[$i] = table[(root - job.table_root) * ${ROOT_VECTORS}u + $i];
  #end
  var clock = Clock(row[0].x, row[0].y, 1.0, 0.0, row[0].z, array<f32, ${ROOT_VECTORS} * 4>(), row[${ROOT_VECTORS} - 1]);
  #each i SIGNALS
  clock.signals[$i] = row[($i + 3) / 4][($i + 3) % 4];
  #end
  return clock;
}

// A large program, which runs as loops over arrays, gets the remaining definitions from looped-lane-state.wgsl.
#if IS_UNROLLED
// The slots of a path, which are the numbers that it carries from step to step.
alias State = array<f32, ${SLOTS}>;

// The numbers that the host has computed for one output time. A channel is an observable or one of its sensitivities.
struct OutputRow {
  // For each channel, its shift and the reciprocal of its unit. Sums are taken of (value - shift) / unit.
  standardisation: array<vec2f, ${CHANNELS}>,
  // The parts of the observables that depend only on time.
  time_terms: array<vec4f, ${TIME_TERM_VECTORS} + 1>,
}

// The channels of one path at one output time.
struct Observation {
  channels: array<f32, ${CHANNELS}>,
  has_fault: bool,
  fault: u32,
}

// Returns the index of the lane, or of the entry in the queue, that an invocation handles.
fn begin_invocation(invocation: u32) -> u32 { return invocation; }
#if REPEATS_STEPS
// Returns whether a step ended early at a jump, so that the lane must attempt the same interval again for the rest.
fn must_repeat(y: State) -> bool { return y[${REPEAT_SLOT}] != 0.0; }
#end

fn load_state(lane: u32) -> State {
  var y: State;
  #each s SLOTS
  y[$s] = bitcast<f32>(lanes[(FIRST_SLOT_PLANE + $s) * job.plane_length + lane]);
  #end
  return y;
}

fn store_state(lane: u32, y: State) {
  #each s SLOTS
  lanes[(FIRST_SLOT_PLANE + $s) * job.plane_length + lane] = bitcast<u32>(y[$s]);
  #end
}

// Returns one vector of the row of an output, which is counted from the window's first.
fn output_vector(output: u32, index: u32) -> vec4f {
  #if HAS_SETS
  return set_vector(${FIXED_VECTORS}u + (job.first_output + output) * ${OUTPUT_VECTORS}u + index);
  #else
  return table[job.output_rows_at + output * ${OUTPUT_VECTORS}u + index];
  #end
}

fn output_row(output: u32) -> OutputRow {
  var row: OutputRow;
  #each c CHANNELS
  row.standardisation[$c] = output_vector(output, $c).xy;
  #end
  #each i TIME_TERM_VECTORS
  row.time_terms[$i] = output_vector(output, ${CHANNELS}u + $i);
  #end
  return row;
}

// The bits are inverted, so that a cleared word of `values` reads as NaN and means "no value".
fn store_values(output: u32, column: u32, observation: Observation) {
  #each c CHANNELS
  values[(output * ${CHANNELS}u + $c) * job.columns + column] = ~bitcast<u32>(observation.channels[$c]);
  #end
}
#end
