// Gives an invocation the numbers of its parameter set. src/backends/webgpu/set-inputs.ts computes them in f64.
//
// A run of one set finds them in the uniforms and in `table`, and needs nothing from this file. With several sets, each
// has a row of `job.set_row_words` words, and the rows start at `job.set_rows_at`.
//
// - For straight-line code, the rows are in `data`. A row has the fixed values, and then for each output time what
//   `table` has for a single set. The blocks of numbers that the program reads come first in `data`, at intervals of
//   `job.set_data_words`, which is 0 if all sets share one copy.
// - For a large program, the rows are at the start of the scratch memory. A row has the program's constants, and then
//   for each output time the parts of the observables that depend only on time.

// Where the set's blocks of numbers start in `data`, and where its row starts.
var<private> data_at: u32;
var<private> row_at: u32;

#if HAS_SETS
#if IS_UNROLLED
// Returns one vector of four words from the set's row.
fn set_vector(index: u32) -> vec4f {
  let at = row_at + 4u * index;
  return vec4f(data[at], data[at + 1u], data[at + 2u], data[at + 3u]);
}
#end
#end

// Every kernel that evaluates the model calls this with one of its lanes, before it does so.
fn enter_set(lane: u32) {
  select_set(lane);
  #if HAS_SETS
  data_at = set_index * job.set_data_words;
  row_at = job.set_rows_at + set_index * job.set_row_words;
  #if IS_UNROLLED
  #each i FIXED_VECTORS
  job.fixed[$i] = set_vector($i);
  #end
  #end
  #end
}
