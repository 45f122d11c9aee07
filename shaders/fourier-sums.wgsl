// A kernel that sums the Fourier transforms that fourier-transform.wgsl has left in `partials`, over the lanes (paths)
// of each group. Lanes whose indices agree modulo CLASSES are summed together, and the host assigns those classes to
// its batches (see src/statistics/fourier-sums.ts).
//
// id.x selects a frequency and four consecutive classes, and id.y selects a group. Each invocation writes four vectors,
// with an entry for each class: the sums of the power, of the real part, of the imaginary part, and of the paths. This
// kernel reuses three uniforms:
//
//   job.item_count    the number of elements in a row of `partials`
//   job.rows          the length of the transform
//   job.columns       the index in `levels` at which the history starts

const ELEMENTS_PER_CYCLE = ${LANE_CLASSES}u / 4u;

// Returns the index at which the row of a frequency starts.
fn row_of(frequency: u32) -> u32 {
  return (reverseBits(frequency % job.rows) >> (32u - countTrailingZeros(job.rows))) * job.item_count;
}

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  let frequency = id.x / ELEMENTS_PER_CYCLE;
  let frequencies = job.rows / 2u + 1u;
  if frequency >= frequencies || queue.halted != 0u { return; }
  let row = row_of(frequency);
  let mirrored_row = row_of(job.rows - frequency);
  var power = vec4f();
  var real = vec4f();
  var imaginary = vec4f();
  var paths = vec4f();
  let end = min((id.y + 1u) * GROUP / 4u, job.item_count);
  for (var element = id.y * GROUP / 4u + id.x % ELEMENTS_PER_CYCLE; element < end; element += ELEMENTS_PER_CYCLE) {
    // With Z the transform of x + iy and M that at the mirrored frequency, X = (Z + M*)/2 and Y = (Z - M*)/2i.
    let z = partials[row + element];
    let m = partials[mirrored_row + element];
    let real_parts = 0.5 * (z + m);
    let imaginary_parts = 0.5 * vec4f(z.y - m.y, m.x - z.x, z.w - m.w, m.z - z.z);
    power += real_parts * real_parts + imaginary_parts * imaginary_parts;
    real += real_parts;
    imaginary += imaginary_parts;
    if frequency == 0u {
      let lane = 4u * element + vec4u(0u, 1u, 2u, 3u);
      let at = job.columns + min(lane, vec4u(job.count - 1u));
      let words = vec4u(levels[at.x], levels[at.y], levels[at.z], levels[at.w]);
      paths += select(vec4f(), vec4f(1.0), (words != vec4u()) & (lane < vec4u(job.count)));
    }
  }
  let at = 4u * (id.y * frequencies * ELEMENTS_PER_CYCLE + id.x);
  totals[at] = power;
  totals[at + 1u] = real;
  totals[at + 2u] = imaginary;
  totals[at + 3u] = paths;
}
