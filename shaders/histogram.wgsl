// A kernel that counts the lanes' standardised values, (value - shift) / unit for each path, in histograms, from which
// quantiles are estimated. The bins are those of src/statistics/bins.ts. read-samples.wgsl comes before this file, and
// the generated function `count_terms` comes after it and calls the two counting functions.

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

// id.x is a lane, and id.y selects an output time and an operand, which is the list of observed quantities to read.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  select_operand(id.y);
  if starts_sample(id.x) { count_terms(sample_at(id.x), id.y * ${TERM_ROWS}u, id.x); }
}
