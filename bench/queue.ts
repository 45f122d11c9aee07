/**
 * The `queue` job, which measures the overhead of a queue. It compares a run of about a minute through a local Redis
 * server and one worker with the same run in a single process.
 */
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { matches, paperMoments } from './answers.js';
import { CLI, sdegpu } from './contenders.js';
import { BUILD, type Job, type Tool } from './job.js';

const PORT = process.env.BENCH_REDIS_PORT ?? '16390';
const QUEUE = `redis://127.0.0.1:${PORT}`;
const RUN = 'cir --paths 4e6';
const checkCir = matches(paperMoments('cir'));

const redisServer: Tool = {
  name: 'Redis',
  system: { detect: ['redis-server', '--version'], install: 'apt-get install redis-server' },
};

async function stop(child: ChildProcess): Promise<void> {
  if (child.kill()) await once(child, 'exit');
}

/** Starts a private Redis server. It fails if the port is taken, so that the run never goes to another server. */
function startRedis(): Promise<ChildProcess> {
  const settings = ['--bind', '127.0.0.1', '--port', PORT, '--save', '', '--dir', BUILD];
  const server = spawn('redis-server', settings, { stdio: ['ignore', 'pipe', 'inherit'] });
  return new Promise((resolve, reject) => {
    let log = '';
    server.stdout.on('data', (text) => {
      log += text;
      if (log.includes('Ready to accept connections')) resolve(server);
    });
    server.on('error', reject);
    server.on('exit', () =>
      reject(new Error(`Redis did not start on port ${PORT}. Set BENCH_REDIS_PORT to a free port`)),
    );
  });
}

/** Starts Redis and a worker, and returns a function that stops both. */
async function startQueue(): Promise<() => Promise<void>> {
  const server = await startRedis();
  const worker = spawn(CLI[0], [...CLI.slice(1), 'worker', '--queue', QUEUE], { stdio: 'ignore' });
  // If the worker dies, the run would wait for ever. Stopping the server makes the run fail instead.
  worker.on('exit', () => server.kill());
  return async () => {
    await stop(worker);
    await stop(server);
  };
}

const queued = sdegpu(`${RUN} --queue ${QUEUE}`, checkCir);

export const queueJob: Job = {
  name: 'queue',
  ours: { ...queued, needs: [...queued.needs, redisServer], startServices: startQueue },
  comparisons: [{ against: sdegpu(RUN, checkCir), measure: 'time', target: 1.1 }],
  note: "the worker starts with the run, so its start-up counts and Redis's does not",
  onRequest: true,
};
