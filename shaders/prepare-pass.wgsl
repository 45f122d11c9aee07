// A kernel with a single invocation, which runs before each pass of the adaptive stepper and once after the last. A
// pass is one dispatch, in which each lane (path) in the queue makes a limited number of step attempts, and the passes
// go on until all lanes have crossed the current window of the time grid. This kernel sizes the next dispatch from the
// number of lanes in the queue, so that the host does not have to read that back.
//
// The host records its commands ahead, from a guess at how many passes will be needed. If the guess turns out not to
// fit, this kernel halts the device. The later kernels then do nothing, and the host resumes from this point.

// A pass may start only while the adaptive stepper's work in the current submit is at most this many full dispatches,
// each of which is one time budget. This keeps a submit short enough that the operating system does not reset the
// device.
const MAX_SUBMIT_LOAD = 2.0;

@compute @workgroup_size(1)
fn main() {
  load_job();
  dispatch_size = vec3u();
  if queue.halted != 0u { return; }

  // Account for the work of the previous pass.
  let attempts = f32(atomicExchange(&queue.pass_attempts, 0u));
  let longest = f32(atomicExchange(&queue.pass_longest, 0u));
  queue.earlier_attempts += attempts;
  queue.earlier_longest += longest;
  queue.submit_load += max(attempts / f32(job.total_attempt_budget), longest / f32(job.lane_attempt_budget));

  let waiting = select(atomicLoad(&queue.length), job.count, job.takes_all_lanes != 0u);
  // The host marks the run after the last recorded pass by allowing no attempts.
  let is_after_last_pass = job.max_attempts == 0u;
  if job.pass_index == 0u { queue.deferred = waiting; }
  // A pass of a fixed length exists only so that the CPU can replay it as a check, and says nothing about how many
  // passes a window needs.
  if waiting != 0u && job.min_attempts != job.max_attempts {
    queue.passes_needed = max(queue.passes_needed, job.pass_index + 1u);
  }
  // The last condition means that `values` has too few columns for the waiting lanes.
  let cannot_step = is_after_last_pass || queue.submit_load > MAX_SUBMIT_LOAD || waiting > job.columns;
  if (waiting != 0u && cannot_step) || (job.halts_at_failure != 0u && atomicLoad(&queue.failed) != 0u) {
    queue.halted = job.halt_marker;
    return;
  }

  // Swap the two lists, and share the budget of attempts among the waiting lanes.
  atomicStore(&queue.length, 0u);
  queue.input_length = waiting;
  queue.input_at = job.plane_length - queue.input_at;
  queue.attempt_limit = max(min(job.total_attempt_budget / max(waiting, 1u), job.max_attempts), job.min_attempts);
  // After the last pass, the next indirect dispatch is that of add-deferred-lanes.wgsl.
  dispatch_size = vec3u((select(waiting, queue.deferred, is_after_last_pass) + WORKGROUP - 1u) / WORKGROUP, job.rows, 1u);
}
