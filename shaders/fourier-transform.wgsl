// A kernel that performs one stage of the fast Fourier transform of each path's history, by decimation in frequency.
// src/backends/webgpu/fourier-transforms.ts records the stages, and fourier-sums.wgsl reads their result.
//
// Two real series are transformed at once, as the real and the imaginary part of one complex series. An element of
// `partials` holds two such complex numbers, and so belongs to four consecutive lanes (paths). `partials` has a row of
// these elements for each position in the series. The last stage leaves the frequencies in bit-reversed order.
//
// id.x selects four lanes, and id.y selects a butterfly, which combines two rows. This kernel reuses four uniforms:
//
//   job.item_count    the number of elements in a row
//   job.rows          the distance between the two rows of a butterfly, which each stage halves
//   job.columns       the index in `levels` at which the history starts; it has a row of job.count values per output
//   job.operands_at   the index in `operands` of the transform's description
//
// That description is the length of the transform, the number of outputs, the shift and the reciprocal unit of the
// values, then the cosine and the sine of -2 pi k / length for each k below length / 2, and then the taper.

fn described(index: u32) -> u32 {
  return operands[job.operands_at + index];
}

fn described_float(index: u32) -> f32 {
  return bitcast<f32>(described(index));
}

// Returns the tapered and standardised values of four lanes at one position. They are 0 in the padding, and for a lane
// without a value. Values are stored with their bits inverted, so that is a word of 0.
fn tapered_values(position: u32, element: u32) -> vec4f {
  if position >= described(1u) { return vec4f(); }
  let lane = 4u * element + vec4u(0u, 1u, 2u, 3u);
  let at = job.columns + position * job.count + min(lane, vec4u(job.count - 1u));
  let words = vec4u(levels[at.x], levels[at.y], levels[at.z], levels[at.w]);
  let values = (bitcast<vec4f>(~words) - described_float(2u)) * described_float(3u);
  let has_value = (words != vec4u()) & (lane < vec4u(job.count));
  return select(vec4f(), values, has_value) * described_float(4u + described(0u) + position);
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if id.x >= job.item_count || queue.halted != 0u { return; }
  let offset = id.y % job.rows;
  let first_row = 2u * (id.y - offset) + offset;
  let first_at = first_row * job.item_count + id.x;
  let second_at = first_at + job.rows * job.item_count;
  #if READS_HISTORY
  let first = tapered_values(first_row, id.x);
  let second = tapered_values(first_row + job.rows, id.x);
  #else
  let first = partials[first_at];
  let second = partials[second_at];
  #end
  let twiddle_at = 4u + offset * (described(0u) / job.rows);
  let difference = first - second;
  partials[first_at] = first + second;
  // This multiplies both complex numbers by cosine + i sine.
  partials[second_at] = difference * described_float(twiddle_at)
    + vec4f(-1.0, 1.0, -1.0, 1.0) * difference.yxwz * described_float(twiddle_at + 1u);
}
