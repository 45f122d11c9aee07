// A kernel that runs last, and counts the lanes (paths) that have reached the end of the time grid, `job.end_root`, and
// the steps that they halved. The host checks the count, because a driver may end a loop early without reporting an
// error.
//
// The device has only 32-bit atomics, so each large total is kept in two counters, as low + 2^16 high. Each
// parameter set has its own counters in `bins`, which src/backends/webgpu/final-counts.ts reads in the same order.

const LANES_PER_INVOCATION = ${LANES_PER_PARTIAL_SUM}u;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  select_set(lane_of(id.x, 0u, LANES_PER_INVOCATION));
  var finished = 0u;
  var total_halvings = 0u;
  var min_halvings = 0xffffffffu;
  var max_halvings = 0u;
  var total_skipped = vec2u();
  for (var i = 0u; i < LANES_PER_INVOCATION; i++) {
    let lane = lane_of(id.x, i, LANES_PER_INVOCATION);
    if lane < end_lane && lanes[ROOT_PLANE * job.plane_length + lane] == job.end_root {
      let halvings = lanes[HALVINGS_PLANE * job.plane_length + lane];
      finished++;
      total_halvings += halvings;
      // The number of steps that the path did not have to take, because an event stopped it.
      var skipped = 0u;
      #if CAN_STOP
      // This slot holds 1 more than the number of accepted steps, and is negated when the path stops. Slots are the
      // numbers that a path carries between steps. A program that uses loops stores them lane by lane, and any other
      // slot by slot.
      let step_count = bitcast<f32>(lanes[
        FIRST_SLOT_PLANE * job.plane_length +
        select(${STEP_COUNT_SLOT}u * job.plane_length + lane, lane * ${SLOTS}u + ${STEP_COUNT_SLOT}u, ${USES_LOOPS})
      ]);
      // The value that the slot would hold had the path not stopped: the planned steps, one more for each halving, and
      // 1.
      let count_without_stop = (job.end_root << job.min_depth) + halvings + 1u;
      skipped = select(0u, count_without_stop - min(u32(-step_count), count_without_stop), step_count < 0.0);
      #end
      total_skipped += vec2u(skipped & 0xffffu, skipped >> 16u);
      // The extremes are those of halvings - skipped. That can be negative, so 2^31 is added.
      min_halvings = min(min_halvings, 0x80000000u + halvings - skipped);
      max_halvings = max(max_halvings, 0x80000000u + halvings - skipped);
    }
  }
  if finished == 0u { return; }
  let at = ${FINAL_COUNT_WORDS}u * set_index;
  atomicAdd(&bins[at], finished);
  atomicAdd(&bins[at + 1u], total_halvings & 0xffffu);
  atomicAdd(&bins[at + 2u], total_halvings >> 16u);
  #if CAN_STOP
  atomicAdd(&bins[at + 3u], total_skipped.x & 0xffffu);
  atomicAdd(&bins[at + 4u], total_skipped.y + (total_skipped.x >> 16u));
  #end
  // The counters start at 0, so the minimum is kept as the maximum of its inverted bits.
  atomicMax(&bins[at + 5u], ~min_halvings);
  atomicMax(&bins[at + 6u], max_halvings);
}
