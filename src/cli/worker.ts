/**
 * The command `sdegpu worker`, which computes ranges of paths for the runs that `sdegpu run --queue` has submitted to a
 * Redis server. It keeps working until it receives a signal.
 */
import { Option, type Command } from 'commander';
import { printNotice, runUntilSignal } from '../hosts/node/interrupt.js';
import type { WorkerSettings } from '../hosts/node/queue/queue-worker.js';
import { resolveSettings } from '../run/settings.js';
import { InputError } from '../util/errors.js';
import { addFlags, parseNumber } from './flags.js';
import { platform } from './platform.js';

type WorkerFlags = Omit<WorkerSettings, 'signal' | 'notify'>;

/** The lease is how long a worker may be silent before its chunks are given to another worker. */
const LEASE_SECONDS = { min: 1, max: 3600, default: 15 };

async function workerCommand({ queue, backend, adapter, lease }: WorkerFlags): Promise<void> {
  if (!(lease >= LEASE_SECONDS.min && lease <= LEASE_SECONDS.max))
    throw new InputError(`--lease must be from ${LEASE_SECONDS.min} to ${LEASE_SECONDS.max} seconds, not ${lease}.`);
  // This is called only to check the two flags, before a connection is made.
  resolveSettings({ backend, adapter });
  const { runQueueWorker } = await import('../hosts/node/queue/queue-worker.js');
  await runUntilSignal((signal) =>
    runQueueWorker(platform, { queue, backend, adapter, lease, signal, notify: printNotice }),
  );
  // A connection that is still trying to reach a lost Redis server would keep the process alive.
  process.exit(0);
}

const EXTRA_HELP = `
The worker runs until it receives SIGINT, SIGTERM or SIGHUP. It then returns its unfinished work to the queue.

Environment variables:
  SDEGPU_REDIS_PASSWORD  the Redis password, so that it need not be in the URL
  SDEGPU_REDIS_CA        the file of a certificate authority to trust for TLS`;

/** Adds the command to the program. */
export function addWorker(program: Command): void {
  const command = program
    .command('worker')
    .summary('compute paths for the runs on a Redis queue')
    .description('Compute paths for the runs that "sdegpu run --queue" submits to a Redis server.');
  addFlags(command, (name) => name === 'adapter');
  const backendOption = new Option('--backend <B>', 'whether this worker uses the GPU or the CPU');
  command
    .requiredOption(
      '--queue <URL>',
      'the Redis server that "sdegpu run --queue" uses, as redis://host:6379, or rediss://… for TLS',
    )
    .addOption(backendOption.choices(['auto', 'gpu', 'cpu']).default('auto'))
    .option(
      '--lease <seconds>',
      'how long this worker may be silent before its work is given to another worker',
      parseNumber,
      LEASE_SECONDS.default,
    )
    .action(workerCommand)
    .addHelpText('after', EXTRA_HELP);
}
