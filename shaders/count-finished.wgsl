// Counts the lanes that stand at `job.end_root`, and their halvings. The host takes no lane's finishing for granted.

const TURNS = ${FOLD_TURNS}u;

@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u) {
  load_job();
  if queue.halted != 0u { return; }
  var finished = 0u;
  var total = 0u;
  var fewest = 0xffffffffu;
  var most = 0u;
  var skipped = vec2u();
  for (var turn = 0u; turn < TURNS; turn++) {
    let lane = lane_of(id.x, turn, TURNS);
    if lane < job.count && lanes[ROOT * job.plane + lane] == job.end_root {
      let halved = lanes[HALVINGS * job.plane + lane];
      finished++;
      total += halved;
      var spared = 0u;
      #if STOPS
      let tally = bitcast<f32>(lanes[FIRST_SLOT * job.plane + select(${TALLY}u * job.plane + lane, lane * ${SLOTS}u + ${TALLY}u, ${LOOPED})]);
      let whole = (job.end_root << job.depth) + halved + 1u;
      spared = select(0u, whole - min(u32(-tally), whole), tally < 0.0);
      #end
      skipped += vec2u(spared & 0xffffu, spared >> 16u);
      // Offset, since a path may skip more steps than it halves.
      fewest = min(fewest, 0x80000000u + halved - spared);
      most = max(most, 0x80000000u + halved - spared);
    }
  }
  atomicAdd(&queue.finished, finished);
  atomicAdd(&queue.halvings_low, total & 0xffffu);
  atomicAdd(&queue.halvings_high, total >> 16u);
  #if STOPS
  atomicAdd(&queue.skipped_low, skipped.x & 0xffffu);
  atomicAdd(&queue.skipped_high, skipped.y + (skipped.x >> 16u));
  #end
  atomicMax(&queue.fewest_inverted, ~fewest);
  atomicMax(&queue.most, most);
}
