/** Spreads trials over worker processes, and replaces a process that ends. */
import { fork } from 'node:child_process';
import { range } from '../random-models/oracle/numerics.js';
import { inProject } from './cache.js';
import { VERDICTS } from './judge.js';

export const DEFAULT_SETTINGS = {
  package: inProject(''),
  references: inProject('build/differential/references'),
  backend: 'cpu',
  paths: 2048,
  seconds: 60,
};

/** Returns the outcome of one trial in the process, or the verdict that follows from the way the process ended. */
function trialIn(worker, text, settings) {
  return new Promise((resolve) => {
    worker.removeAllListeners('message').once('message', resolve);
    worker.removeAllListeners('close').once('close', (status, signal) => {
      if (signal === 'SIGTERM') resolve({ verdict: VERDICTS.slow, text: `No result in ${settings.seconds} s.` });
      else resolve({ verdict: VERDICTS.failed, text: `The process ended with ${signal ?? `status ${status}`}.` });
    });
    worker.send({ text, settings });
  });
}

/** Tries each of the texts, `jobs` at a time. Calls `report(outcome, index)` as each ends, and returns the outcomes. */
export async function runTrials(texts, settings, { jobs = 1, report = () => {} } = {}) {
  const outcomes = [];
  let next = 0;
  async function work() {
    let worker;
    while (next < texts.length) {
      const index = next++;
      if (!worker?.connected) worker = fork(inProject('test/differential/worker.js'), { execArgv: [] });
      outcomes[index] = await trialIn(worker, texts[index], settings);
      report(outcomes[index], index);
    }
    if (worker?.connected) worker.disconnect();
  }
  await Promise.all(range(jobs).map(work));
  return outcomes;
}
