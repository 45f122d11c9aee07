/** The web server of `sdegpu demo`. It serves the files of one folder, without subfolders, to this machine only. */
import { readdirSync, readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { extname, join } from 'node:path';
import { InputError } from '../../util/errors.js';

const CONTENT_TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

/**
 * The accepted values of the Host header. This prevents DNS rebinding: another site can point its own name at this
 * machine, but it cannot forge the header.
 */
const LOCAL_HOST = /^(localhost|127\.0\.0\.1)(:\d+)?$/i;

/** Starts serving `folder` on 127.0.0.1, and resolves once the server is listening. Port 0 selects any free port. */
export function serveFolder(folder: string, port: number): Promise<Server> {
  // All files are read in advance and requests only look them up, so a crafted path can never reach the file system.
  const files = new Map(readdirSync(folder).map((name) => [`/${name}`, readFileSync(join(folder, name))]));
  const server = createServer(({ method, url = '', headers }, response) => {
    const send = (status: number, body: string | Buffer, type = 'text/plain'): void => {
      response.writeHead(status, {
        'content-type': `${type}; charset=utf-8`,
        'x-content-type-options': 'nosniff',
        'cache-control': 'no-cache',
        allow: 'GET, HEAD',
      });
      response.end(body);
    };
    const path = url.split('?')[0].replace(/^\/$/, '/index.html');
    const file = files.get(path);
    if (!LOCAL_HOST.test(headers.host ?? '')) send(403, 'The demo is served on localhost only.\n');
    else if (method !== 'GET' && method !== 'HEAD') send(405, 'Only GET and HEAD are served.\n');
    else if (!file) send(404, 'There is no such file.\n');
    else send(200, file, CONTENT_TYPES[extname(path)]);
  });
  return new Promise((resolve, reject) => {
    server.once('error', (error: NodeJS.ErrnoException) => {
      const reason = error.code === 'EADDRINUSE' ? 'it is in use' : error.message;
      const message = `Cannot listen on port ${port}: ${reason}. Choose another with --port, or any free one with --port 0.`;
      reject(new InputError(message, { cause: error }));
    });
    server.listen(port, '127.0.0.1', () => resolve(server));
  });
}
