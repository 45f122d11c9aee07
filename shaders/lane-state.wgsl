// A lane's state, and the tables, as the generated functions see them.

struct Clock {
  time: f32,
  length: f32,
  closes: f32,
  halvings: f32,
  // The output at the end of the root interval, counted from the window's first; negative for none.
  output: f32,
  signals: array<f32, ${ROOT_VECTORS} * 4>,
  // Where the noise has a bridge, the root's place on it.
  passage: vec4f,
}

struct Trial {
  next: State,
  error: f32,
  halve: bool,
  faulty: bool,
  fault: u32,
}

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

// A large program has the rest from looped.wgsl.
#if UNROLLED
alias State = array<f32, ${SLOTS}>;

struct Output {
  // For each channel, its shift and the reciprocal of its unit.
  standards: array<vec2f, ${CHANNELS}>,
  // The parts of the observables that depend on time alone.
  timed: array<vec4f, ${TIMED_VECTORS} + 1>,
}

struct Observed {
  channels: array<f32, ${CHANNELS}>,
  faulty: bool,
  fault: u32,
}

fn enter(invocation: u32) -> u32 { return invocation; }
#if REPEATS
fn goes_on(y: State) -> bool { return y[${REPEATS_AT}] != 0.0; }
#end

fn load_state(lane: u32) -> State {
  var y: State;
  #each s SLOTS
  y[$s] = bitcast<f32>(lanes[(FIRST_SLOT + $s) * job.plane + lane]);
  #end
  return y;
}

fn store_state(lane: u32, y: State) {
  #each s SLOTS
  lanes[(FIRST_SLOT + $s) * job.plane + lane] = bitcast<u32>(y[$s]);
  #end
}

fn output_row(output: u32) -> Output {
  let at = job.output_table + output * ${OUTPUT_VECTORS}u;
  var row: Output;
  #each c CHANNELS
  row.standards[$c] = table[at + $c].xy;
  #end
  #each i TIMED_VECTORS
  row.timed[$i] = table[at + ${CHANNELS}u + $i];
  #end
  return row;
}

fn store_values(output: u32, column: u32, observed: Observed) {
  #each c CHANNELS
  values[(output * ${CHANNELS}u + $c) * job.columns + column] = ~bitcast<u32>(observed.channels[$c]);
  #end
}
#end
