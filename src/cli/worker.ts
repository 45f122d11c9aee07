import { Option, type Command } from 'commander';
import { printNotice, runUntilSignal } from '../hosts/node/interrupt.js';
import type { WorkerSettings } from '../hosts/node/queue/queue-worker.js';
import { resolveSettings } from '../run/settings.js';
import { InputError } from '../util/errors.js';
import { parseNumber, addFlags } from './flags.js';
import { platform } from './platform.js';

async function action({ queue, backend, adapter, lease }: Omit<WorkerSettings, 'signal' | 'notify'>): Promise<void> {
  if (!(lease >= 1 && lease <= 3600)) throw new InputError(`--lease must be from 1 to 3600 seconds, not ${lease}.`);
  resolveSettings({ backend, adapter });
  const { runQueueWorker: serve } = await import('../hosts/node/queue/queue-worker.js');
  await runUntilSignal((signal) => serve(platform, { queue, backend, adapter, lease, signal, notify: printNotice }));
  // A connection that is still trying to reach a lost Redis would keep the process alive.
  process.exit(0);
}

const MORE_HELP = `
It works until SIGINT, SIGTERM or SIGHUP, and then hands its chunks back.
SDEGPU_REDIS_PASSWORD keeps a password out of the URL; SDEGPU_REDIS_CA names a certificate file for TLS.`;

export function addWorker(program: Command): void {
  addFlags(program.command('worker'), (name) => name === 'adapter')
    .description('takes work from a Redis queue')
    .requiredOption('--queue <URL>', 'the Redis that "sdegpu run --queue" uses, as redis://host:6379 or rediss://…')
    .addOption(new Option('--backend <B>', 'what this worker runs on').choices(['auto', 'gpu', 'cpu']).default('auto'))
    .option('--lease <seconds>', 'how long this worker may be silent before its chunks go to another', parseNumber, 15)
    .action(action)
    .addHelpText('after', MORE_HELP);
}
