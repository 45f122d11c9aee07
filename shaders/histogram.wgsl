// A kernel that counts the lanes' standardised values, (value - shift) / unit for each path, in histograms, from which
// quantiles are estimated. The bins are those of src/statistics/bins.ts. read-samples.wgsl comes before this file, and
// the generated function `count_terms` comes after it and calls the two counting functions. The kernel also
// finds the range of each histogram's values.

// Returns the distance of v's bin from the middle bin, which is that of zero. The exponent and leading mantissa bits of
// v give its bin, so the bins are equally fine at every magnitude. Only an exact zero gives 0.
fn magnitude_rank(v: f32) -> i32 {
  let magnitude = bitcast<i32>(v) & 0x7fffffff;
  return select(clamp((magnitude >> ${BIN_SHIFT}u) - ${BIN_OFFSET}, 1, ${BINS_PER_SIGN}), 0, magnitude == 0);
}

// Counts v in histogram number `row`.
fn count(row: u32, v: f32, lane: u32) {
  atomicAdd(&bins[row * ${BINS}u + u32(${BINS_PER_SIGN} + select(magnitude_rank(v), -magnitude_rank(v), v < 0.0))], 1u);
}

// Counts v in a histogram with wider bins, which has a separate count in each bin for each scramble (independent
// randomisation) of the Sobol points. Consecutive lanes cycle through the scrambles.
fn count_by_scramble(row: u32, v: f32, lane: u32) {
  let rank = select(
    clamp((magnitude_rank(v) - ${WIDE_OFFSET}) >> ${WIDE_SHIFT}u, 1, ${WIDE_BINS_PER_SIGN}),
    0,
    magnitude_rank(v) == 0
  );
  let bin = u32(${WIDE_BINS_PER_SIGN} + select(rank, -rank, v < 0.0));
  atomicAdd(&bins[row * ${BINS}u + bin * ${SCRAMBLES}u + lane % ${SCRAMBLES}u], 1u);
}

// Widens the range of histogram number `histogram` to include a lane's value, which is not standardised here. The
// ranges follow the `job.item_count` counts in `bins`. Each has the largest inverted key and the largest key, where a
// key is an integer that has the same order as the values.
fn widen_range(histogram: u32, lane: u32) {
  let bits = ~values[value_rows[0] + lane];
  let key = select(bits | 0x80000000u, ~bits, bits >= 0x80000000u);
  let at = job.item_count + 2u * histogram;
  // Few values are a new extreme, and reading first keeps the others from contending for the same word.
  if ~key > atomicLoad(&bins[at]) { atomicMax(&bins[at], ~key); }
  if key > atomicLoad(&bins[at + 1u]) { atomicMax(&bins[at + 1u], key); }
}

// id.x is a lane, and id.y selects an output time and an operand, which is the list of observed quantities to read.
// Here job.rows is the number of histograms that each parameter set has.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  select_set(id.x);
  select_operand(id.y);
  if !starts_sample(id.x) { return; }
  let histogram = set_index * job.rows + id.y;
  count_terms(sample_at(id.x), histogram * ${TERM_ROWS}u, id.x);
  #each m SAMPLE_SIZE
  widen_range(histogram, id.x + $m);
  #end
}
