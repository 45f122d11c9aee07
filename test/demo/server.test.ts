/** Tests the web server of `sdegpu demo`, and the errors for its flags. */
import { get } from 'node:http';
import { afterAll, expect, test } from 'vitest';
import { serveFolder } from '../../src/hosts/node/static-server.js';
import { execute, ROOT } from '../package/support.js';

const server = await serveFolder(`${ROOT}/dist/demo`, 0);
const { address, port } = server.address();
afterAll(() => server.close());

const statusOf = (path, options = {}) =>
  new Promise((resolve) =>
    get({ host: address, port, path, agent: false, ...options }, (reply) => resolve(reply.resume().statusCode)),
  );

test('the server gives only the files of the demo, and only to this machine', async () => {
  expect(address).toBe('127.0.0.1');
  expect(await statusOf('/?a=1')).toBe(200);
  for (const path of ['/../cli.js', '/%2e%2e/cli.js', '/%', '//']) expect(await statusOf(path)).toBe(404);
  expect(await statusOf('/', { method: 'POST' })).toBe(405);
  expect(await statusOf('/', { headers: { host: 'elsewhere.invalid' } })).toBe(403);
});

test.each([
  [['--port', String(port)], 'in use'],
  [['--port', '70000'], '0 to 65535'],
  [['--out', 'models'], 'not empty'],
])('the command rejects an unusable port or folder (%#)', async (flags, reason) => {
  const { status, stderr } = await execute('node', ['dist/cli.js', 'demo', ...flags]);
  expect(stderr).toContain(reason);
  expect(status).toBe(2);
});
