/** The command `sdegpu demo`, which serves the browser demo on localhost or copies it to a folder as static files. */
import { InvalidArgumentError, type Command } from 'commander';
import { cpSync, existsSync, readdirSync } from 'node:fs';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileError } from '../hosts/node/files.js';
import { builtFile } from '../hosts/node/package-files.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';

const DEFAULT_PORT = 7331;
/** Listening on this port lets the operating system choose a free one. */
const ANY_FREE_PORT = 0;
const MAX_PORT = 65535;

function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > MAX_PORT)
    throw new InvalidArgumentError(`A port is a whole number from 0 to ${MAX_PORT}.`);
  return Number(text);
}

function copyDemo(demoFolder: string, out: string): void {
  try {
    if (existsSync(out) && readdirSync(out).length)
      throw new InputError(
        `${sanitiseText(out)} is not empty. Name a new or empty folder, so that nothing is overwritten.`,
      );
    cpSync(demoFolder, out, { recursive: true });
  } catch (error) {
    throw error instanceof InputError ? error : fileError('write', out, error);
  }
  console.error(
    `Wrote the demo to ${sanitiseText(out)}. Any static web server can host it, but WebGPU needs https or localhost.`,
  );
}

/** Serves the demo on `port`. Without one, it tries the default port and then any free one. */
async function startServer(demoFolder: string, port: number | undefined): Promise<Server> {
  const { serveFolder } = await import('../hosts/node/static-server.js');
  if (port !== undefined) return serveFolder(demoFolder, port);
  return serveFolder(demoFolder, DEFAULT_PORT).catch(() => serveFolder(demoFolder, ANY_FREE_PORT));
}

async function demoCommand({ port, out }: { port?: number; out?: string }): Promise<void> {
  const demoFolder = builtFile('demo');
  if (out !== undefined) {
    if (port !== undefined)
      throw new InputError('--out writes files and starts no server, so it takes no --port. Leave out one of the two.');
    copyDemo(demoFolder, out);
    return;
  }
  const server = await startServer(demoFolder, port);
  console.log(`http://localhost:${(server.address() as AddressInfo).port}/`);
  console.error('Open this address in a browser. Ctrl+C stops the server.');
}

/** Adds the command to the program. */
export function addDemo(program: Command): void {
  program
    .command('demo')
    .summary('serve the browser demo on localhost')
    .description('Start a web server on localhost for the demo, in which you can edit and run models in a browser.')
    .option(
      '--port <port>',
      `the port to listen on, or 0 for any free port (default: ${DEFAULT_PORT}, if it is free)`,
      parsePort,
    )
    .option('--out <folder>', 'write the demo to this folder as static files, instead of serving it')
    .action(demoCommand);
}
