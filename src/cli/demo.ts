import { InvalidArgumentError, type Command } from 'commander';
import { cpSync, existsSync, readdirSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { fileError } from '../hosts/node/files.js';
import { builtFile } from '../hosts/node/package-files.js';
import { InputError } from '../util/errors.js';
import { sanitiseText } from '../util/text.js';

const USUAL_PORT = 7331;

function portNumber(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError('A port is from 0 to 65535.');
  return Number(text);
}

function copyTo(folder: string, out: string): void {
  try {
    if (existsSync(out) && readdirSync(out).length)
      throw new InputError(
        `${sanitiseText(out)} is not empty. Name a new or empty folder, so that nothing is overwritten.`,
      );
    cpSync(folder, out, { recursive: true });
  } catch (error) {
    throw error instanceof InputError ? error : fileError('write', out, error);
  }
  console.error(
    `Wrote the demo to ${sanitiseText(out)}. Any static host can serve it; WebGPU needs https or localhost.`,
  );
}

async function demo({ port, out }: { port?: number; out?: string }): Promise<void> {
  const folder = builtFile('demo');
  if (out !== undefined && port !== undefined) throw new InputError('--out serves nothing, so it takes no --port.');
  if (out !== undefined) return copyTo(folder, out);
  const { serveFolder } = await import('../hosts/node/static-server.js');
  const server = await serveFolder(folder, port ?? USUAL_PORT).catch((error) => {
    if (port !== undefined) throw error;
    return serveFolder(folder, 0);
  });
  console.log(`http://localhost:${(server.address() as AddressInfo).port}/`);
  console.error('Open this address in a browser. Ctrl+C stops the server.');
}

export function addDemo(program: Command): void {
  program
    .command('demo')
    .description('serves the browser demo on localhost')
    .option('--port <port>', `0 takes any free one (default: ${USUAL_PORT}, if it is free)`, portNumber)
    .option('--out <folder>', 'write the demo as static files, instead of serving it')
    .action(demo);
}
