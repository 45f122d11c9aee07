/** Serves one flat folder of static files, to this machine alone. */
import { readdirSync, readFileSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import { extname, join } from 'node:path';
import { InputError } from '../../util/errors.js';

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};
/** Another site can point its own name at this machine, but it cannot forge the Host header. */
const LOCAL_HOST = /^(localhost|127\.0\.0\.1)(:\d+)?$/i;

export function serveFolder(folder: string, port: number): Promise<Server> {
  // A request only ever picks from this table, so no path of its making reaches the disk.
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
    else send(200, file, TYPES[extname(path)]);
  });
  return new Promise((resolve, reject) => {
    server.once('error', (error: NodeJS.ErrnoException) => {
      const why = error.code === 'EADDRINUSE' ? 'it is in use' : error.message;
      const message = `Cannot listen on port ${port}: ${why}. Pick another with --port; 0 takes any free one.`;
      reject(new InputError(message, { cause: error }));
    });
    server.listen(port, '127.0.0.1', () => resolve(server));
  });
}
