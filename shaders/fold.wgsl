// Values to partial sums. Row id.y of `values` is one channel at one output.

const TURNS = ${FOLD_TURNS}u;

fn gauged(word: u32, gauge: vec2f) -> f32 {
  return select((bitcast<f32>(~word) - gauge.x) * gauge.y, 0.0, word == 0u);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  job = uniforms;
  let gauge = table[job.output_table + id.y / ${CHANNELS}u * ${OUTPUT_VECTORS}u + id.y % ${CHANNELS}u].xy;
  let row = id.y * job.columns;
  var sums = vec4f();
  var pair_sums = vec4f();
  var turn = 0u;
  loop {
    let lane = lane_of(id.x, turn, TURNS);
    let v = gauged(select(0u, values[row + lane], lane < job.count), gauge);
    sums += powers(v);
    #if ANTITHETIC
    let w = gauged(select(0u, values[row + (lane ^ 1u)], lane < job.count), gauge);
    // Both lanes of a pair add it.
    pair_sums += 0.5 * v * w * vec4f(1.0, v + w, v * w, 0.0);
    #end
    continuing { turn++; break if turn == TURNS || lane >= job.count; }
  }
  let width = job.plane / TURNS;
  #if ANTITHETIC
  partials[2u * id.y * width + id.x] = sums;
  partials[(2u * id.y + 1u) * width + id.x] = pair_sums;
  #else
  partials[id.y * width + id.x] = sums;
  #end
}
