// Counts values in the bins of src/statistics/bins.ts.

fn rank_of(v: f32) -> i32 {
  let size = bitcast<i32>(v) & 0x7fffffff;
  return select(clamp((size >> ${BIN_SHIFT}u) - ${BIN_OFFSET}, 1, ${SIDE}), 0, size == 0);
}

fn count(row: u32, v: f32, lane: u32) {
  atomicAdd(&bins[row * ${BINS}u + u32(${SIDE} + select(rank_of(v), -rank_of(v), v < 0.0))], 1u);
}

fn count_by_scramble(row: u32, v: f32, lane: u32) {
  let rank = select(clamp((rank_of(v) - ${WIDE_OFFSET}) >> ${WIDE_SHIFT}u, 1, ${WIDE_SIDE}), 0, rank_of(v) == 0);
  let bin = u32(${WIDE_SIDE} + select(rank, -rank, v < 0.0));
  atomicAdd(&bins[row * ${BINS}u + bin * ${SCRAMBLES}u + lane % ${SCRAMBLES}u], 1u);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  choose_operand(id.y);
  if starts_sample(id.x) { count_terms(sample_at(id.x), id.y * ${ROWS}u, id.x); }
}
