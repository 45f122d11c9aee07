// Finds the programs that the tests run, by their names and folders on Linux, macOS and Windows.
import { accessSync, constants } from 'node:fs';
import { posix, win32 } from 'node:path';

/** @typedef {{ platform: string, env: NodeJS.ProcessEnv, exists?: (file: string) => boolean }} Machine */

/** The names under which each tool may be installed. */
const NAMES = {
  chromium: ['chromium', 'chromium-browser', 'google-chrome', 'chrome', 'Chromium', 'Google Chrome', 'msedge'],
  'redis-server': ['redis-server', 'valkey-server', 'memurai'],
  // On Windows, `python3` is a stub that opens the store.
  python3: ['py', 'python3', 'python'],
};

/**
 * Returns the folders in which installers put programs without adding them to the PATH.
 * @param {string} platform
 * @param {NodeJS.ProcessEnv} env
 * @returns {string[]}
 */
function usualFolders(platform, env) {
  if (platform === 'darwin') {
    const browsers = ['Google Chrome', 'Chromium'].map((name) => `/Applications/${name}.app/Contents/MacOS`);
    return ['/opt/homebrew/bin', '/usr/local/bin', ...browsers];
  }
  if (platform !== 'win32') return [];
  const roots = [env.ProgramFiles, env['ProgramFiles(x86)'], env.LOCALAPPDATA].filter(Boolean);
  const folders = [
    'Google/Chrome/Application',
    'Microsoft/Edge/Application',
    'Git/bin',
    'Git/usr/bin',
    'Memurai',
    'Redis',
  ];
  return roots.flatMap((root) => folders.map((folder) => win32.join(root, folder)));
}

/** @param {string} file */
function isProgram(file) {
  try {
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * Returns every file that may be `tool`, the likeliest first. The variables CHROMIUM and PYTHON override the search.
 * @param {string} tool
 * @param {Machine} [machine] The machine to search, which only tests replace.
 * @returns {string[]}
 */
export function candidatesFor(tool, { platform, env, exists = isProgram } = process) {
  const named = { chromium: env.CHROMIUM, python3: env.PYTHON }[tool];
  if (named) return [named];
  const [path, ending] = platform === 'win32' ? [win32, '.exe'] : [posix, ''];
  const folders = [...(env.PATH ?? '').split(path.delimiter).filter(Boolean), ...usualFolders(platform, env)];
  const files = (NAMES[tool] ?? [tool]).flatMap((name) => folders.map((folder) => path.join(folder, name + ending)));
  return files.filter(exists);
}

/**
 * @param {string} tool
 * @param {Machine} [machine]
 * @returns {string | undefined}
 */
export const findTool = (tool, machine) => candidatesFor(tool, machine)[0];
