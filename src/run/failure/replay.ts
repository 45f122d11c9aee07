/** Integrates a failed path again in f64, to see the state from which it failed. Back ends do not keep that state. */
import { PathIntegrator } from '../../backends/reference/integrator.js';
import { Input } from '../../backends/reference/stages.js';
import type { StateSample } from '../../backends/state-sample.js';
import type { Failure, Job } from '../../compile/job.js';

/** What a replay has shown. */
export interface Replay {
  readonly failed: boolean;
  /**
   * The state before the step that failed, or at the output that did. If the replay succeeded, it is the state at the
   * time of the original failure. It is absent if the path had no valid start.
   */
  readonly sample?: StateSample;
  /** The slots that the failed step led to. */
  readonly proposed?: readonly number[];
}

/** Replays the path of a failure. */
export function replayFailure(job: Job, { path, time }: Failure): Replay {
  const integrator = new PathIntegrator(job);
  const { inputs } = integrator;
  const currentSample = (): StateSample => ({
    slots: [...integrator.slots],
    time: inputs[Input.time],
    stepLength: inputs[Input.length],
    signals: [...inputs.subarray(Input.signals, Input.signals + job.program.signals.length)],
  });
  let atTimeOfFailure: StateSample | undefined;
  const watch = (): void => {
    if (inputs[Input.time] >= time) atTimeOfFailure ??= currentSample();
  };
  integrator.supervisor = (verdict) => {
    watch();
    return verdict;
  };

  if (!integrator.start(path)) return { failed: true };
  for (const output of job.times.keys()) {
    if (!integrator.advance(job.grid.outputRoots[output]))
      return { failed: true, sample: currentSample(), proposed: [...integrator.proposed] };
    if (!integrator.observe(output)) return { failed: true, sample: currentSample() };
    watch();
  }
  return { failed: false, sample: atTimeOfFailure };
}
