// Finds the system packages that the tests need and installs those that are missing. At a terminal it asks first.
import { spawnSync } from 'node:child_process';
import { createInterface } from 'node:readline/promises';
import { fileURLToPath } from 'node:url';
import { candidatesFor, findTool } from './tools.js';

/** Debian's packages for the two software adapters. Other systems have a native adapter. */
const LIBRARIES = ['libegl1', 'libegl-mesa0', 'libgles2', 'libgl1-mesa-dri', 'libvulkan1'];
const TOOLS = ['chromium', 'redis-server', 'git', 'openssl'];
/** The Homebrew names of the packages whose Debian names differ. */
const HOMEBREW_NAMES = { chromium: 'google-chrome', 'redis-server': 'redis', 'python3-numpy': 'numpy' };

/**
 * Returns a Python that has NumPy. A machine may have several Pythons, and NumPy in only one of them.
 * @returns {string | undefined}
 */
export const findPython = () =>
  candidatesFor('python3').find((file) => spawnSync(file, ['-c', 'import numpy']).status === 0);

/** @param {string} name A Debian package. */
function isInstalled(name) {
  const { stdout } = spawnSync('dpkg-query', ['--show', '--showformat=${db:Status-Status}\n', name], {
    encoding: 'utf8',
  });
  return /^installed$/m.test(stdout);
}

/** @returns {string[]} The Debian names of the missing packages. */
function missingPackages() {
  return [
    ...(findTool('dpkg-query') ? LIBRARIES.filter((name) => !isInstalled(name)) : []),
    ...TOOLS.filter((name) => !findTool(name)),
    ...(findPython() ? [] : ['python3-numpy']),
  ];
}

/**
 * Returns the commands that install the packages on this machine, or none if it has no known package manager.
 * @param {string[]} packages
 * @returns {string[][]}
 */
function installCommands(packages) {
  if (process.platform === 'darwin' && findTool('brew'))
    return [['brew', 'install', ...packages.map((name) => HOMEBREW_NAMES[name] ?? name)]];
  const isRoot = process.getuid?.() === 0;
  if (!findTool('apt-get') || !(isRoot || findTool('sudo'))) return [];
  // Without a terminal, nobody can type a password.
  const sudo = isRoot ? [] : ['sudo', ...(process.stdin.isTTY ? [] : ['--non-interactive'])];
  const apt = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-q'];
  return [
    [...apt, 'update'],
    [...apt, 'install', '--yes', '--no-install-recommends', ...packages],
  ];
}

/**
 * Says what is about to be installed, and tells whether to go ahead. At a terminal only "y" or "yes" agrees. Without a
 * terminal there is nobody to ask, so the answer is yes.
 * @param {string[]} packages
 * @param {string[][]} commands
 * @param {{ input: NodeJS.ReadableStream & { isTTY?: boolean }, output: NodeJS.WritableStream }} terminal
 * @returns {Promise<boolean>}
 */
export async function confirmInstall(packages, commands, { input, output }) {
  output.write(`The tests need these system packages: ${packages.join(', ')}.\nThey will be installed with:\n`);
  for (const words of commands) output.write(`  ${words.join(' ')}\n`);
  if (!input.isTTY) return true;
  const prompt = createInterface({ input, output });
  const endOfInput = new Promise((resolve) => prompt.once('close', () => resolve('')));
  const answer = await Promise.race([prompt.question('Install them now? [y/N] ').catch(() => ''), endOfInput]);
  prompt.close();
  return /^y(es)?$/i.test(answer.trim());
}

/**
 * @param {string[]} packages
 * @returns {Promise<boolean>} Whether they were installed.
 */
async function install(packages) {
  const commands = installCommands(packages);
  const terminal = { input: process.stdin, output: process.stderr };
  if (commands.length === 0 || !(await confirmInstall(packages, commands, terminal))) return false;
  // Only the last status counts: one unreachable source fails `apt-get update`, although the others may be enough.
  const statuses = commands.map(([program, ...words]) => spawnSync(program, words, { stdio: 'inherit' }).status);
  return statuses.at(-1) === 0;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const missing = missingPackages();
  if (missing.length > 0 && !(await install(missing))) {
    console.error(
      'The tests need packages that were not installed. On Debian, run this as root:\n' +
        `  apt-get install ${missing.join(' ')}\n` +
        'On Windows, install Git, Chrome or Edge, Memurai, and Python with NumPy. Elsewhere, install their equivalents.\n' +
        'The variables CHROMIUM and PYTHON may name programs that are not on the PATH.\n' +
        '"npm run test:unit" needs none of these.',
    );
    process.exitCode = 1;
  }
}
