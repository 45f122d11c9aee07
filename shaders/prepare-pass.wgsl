// Comes before each leg of the walk, and after the last. It sizes the next dispatch from the queue, so that the host
// need not look. Where the commands that the host sent ahead do not fit what has happened, it halts the device.

// A submit may hold this much of the walk, in full dispatches, before its last leg starts.
const MOST_SPENT = 2.0;

@compute @workgroup_size(1)
fn main() {
  load_job();
  launch = vec3u();
  if queue.halted != 0u { return; }
  let tried = f32(atomicExchange(&queue.tried, 0u));
  let longest = f32(atomicExchange(&queue.longest, 0u));
  queue.tried_before += tried;
  queue.longest_before += longest;
  queue.spent += max(tried / f32(job.all_tries), longest / f32(job.own_tries));

  let waiting = select(atomicLoad(&queue.length), job.count, job.takes_all != 0u);
  let is_over = job.most_tries == 0u;
  if job.leg == 0u { queue.leavers = waiting; }
  // A leg of a set length is the CPU check's, and says nothing about how many a window needs.
  if waiting != 0u && job.least_tries != job.most_tries { queue.legs = max(queue.legs, job.leg + 1u); }
  let cannot_walk = is_over || queue.spent > MOST_SPENT || waiting > job.columns;
  if (waiting != 0u && cannot_walk) || (job.halts_at_failure != 0u && atomicLoad(&queue.failed) != 0u) {
    queue.halted = job.mark;
    return;
  }

  atomicStore(&queue.length, 0u);
  queue.listed = waiting;
  queue.list_in = job.plane - queue.list_in;
  queue.tries = max(min(job.all_tries / max(waiting, 1u), job.most_tries), job.least_tries);
  launch = vec3u((select(waiting, queue.leavers, is_over) + WORKGROUP - 1u) / WORKGROUP, job.rows, 1u);
}
