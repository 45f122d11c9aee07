import { expect, test } from 'vitest';
import { findTool } from '../support/system.js';

const WINDOWS = { PATH: 'C:\\Windows;C:\\Tools', ProgramFiles: 'C:\\Program Files' };
const UNIX = { PATH: '/usr/bin:/bin' };

test.each([
  ['win32', WINDOWS, 'chromium', 'C:\\Program Files\\Google\\Chrome\\Application\\chrome.exe'],
  ['win32', WINDOWS, 'redis-server', 'C:\\Program Files\\Memurai\\memurai.exe'],
  ['win32', WINDOWS, 'python3', 'C:\\Windows\\py.exe'],
  ['win32', WINDOWS, 'openssl', 'C:\\Program Files\\Git\\usr\\bin\\openssl.exe'],
  ['darwin', UNIX, 'chromium', '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'],
  ['darwin', UNIX, 'redis-server', '/opt/homebrew/bin/redis-server'],
  ['linux', UNIX, 'chromium', '/bin/chromium-browser'],
])('on %s with %j, %s is found as %s', (platform, env, tool, file) => {
  expect(findTool(tool, { platform, env, exists: (candidate) => candidate === file })).toBe(file);
  expect(findTool(tool, { platform, env, exists: () => false })).toBeUndefined();
});
