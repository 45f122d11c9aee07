/** A run of about a minute through a queue with one worker, against the same run alone. */
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { matches, paperMoments } from './answers.js';
import { CLI, sdegpu } from './contenders.js';
import { BUILD, type Job, type Tool } from './job.js';

const PORT = process.env.BENCH_REDIS_PORT ?? '16390';
const QUEUE = `redis://127.0.0.1:${PORT}`;
const RUN = 'cir --paths 4e6';
const CIR = matches(paperMoments('cir'));

const redisServer: Tool = {
  name: 'Redis',
  system: { probe: ['redis-server', '--version'], install: 'apt-get install redis-server' },
};

async function stop(child: ChildProcess): Promise<void> {
  if (child.kill()) await once(child, 'exit');
}

/** Fails where the port is taken, so that the run never goes to somebody else's server. */
function startRedis(): Promise<ChildProcess> {
  const settings = ['--bind', '127.0.0.1', '--port', PORT, '--save', '', '--dir', BUILD];
  const server = spawn('redis-server', settings, { stdio: ['ignore', 'pipe', 'inherit'] });
  return new Promise((resolve, reject) => {
    let log = '';
    server.stdout.on('data', (text) => (log += text).includes('Ready to accept connections') && resolve(server));
    server.on('error', reject);
    server.on('exit', () => reject(new Error(`Redis did not start on port ${PORT}; BENCH_REDIS_PORT sets another`)));
  });
}

async function startQueue(): Promise<() => Promise<void>> {
  const server = await startRedis();
  const worker = spawn(CLI[0], [...CLI.slice(1), 'worker', '--queue', QUEUE], { stdio: 'ignore' });
  // Without its worker the run would wait for ever; without its queue it fails.
  worker.on('exit', () => server.kill());
  return async () => {
    await stop(worker);
    await stop(server);
  };
}

const queued = sdegpu(`${RUN} --queue ${QUEUE}`, CIR);

export const queueJob: Job = {
  name: 'queue',
  ours: { ...queued, needs: [...queued.needs, redisServer], beside: startQueue },
  comparisons: [{ against: sdegpu(RUN, CIR), measure: 'time', target: 1.1 }],
  note: "the worker starts with the run, so its start-up counts and Redis's does not",
  onRequest: true,
};
