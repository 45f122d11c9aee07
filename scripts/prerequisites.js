// Finds the system packages that the tests need, and installs those that are missing.
import { spawnSync } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Debian's packages for the two software adapters. Other systems have a native adapter. */
const LIBRARIES = ['libegl1', 'libegl-mesa0', 'libgles2', 'libgl1-mesa-dri', 'libvulkan1'];

function isProgram(file) {
  try {
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

const onPath = (name) =>
  (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(isProgram);

export const findChromium = () =>
  process.env.CHROMIUM || ['chromium', 'chromium-browser', 'google-chrome'].map(onPath).find(Boolean);

const isInstalled = (name) =>
  /^installed$/m.test(
    spawnSync('dpkg-query', ['--show', '--showformat=${db:Status-Status}\n', name], { encoding: 'utf8' }).stdout,
  );

function missingPackages() {
  return [
    ...(onPath('dpkg-query') ? LIBRARIES.filter((name) => !isInstalled(name)) : []),
    ...(findChromium() ? [] : ['chromium']),
    ...['redis-server', 'python3', 'git', 'openssl'].filter((name) => !onPath(name)),
  ];
}

function install(packages) {
  const isRoot = process.getuid?.() === 0;
  if (!onPath('apt-get') || !(isRoot || onPath('sudo'))) return false;
  // Without a terminal nobody can type a password.
  const sudo = isRoot ? [] : ['sudo', ...(process.stdin.isTTY ? [] : ['--non-interactive'])];
  const apt = (...words) => {
    const [program, ...rest] = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-q', ...words];
    return spawnSync(program, rest, { stdio: 'inherit' }).status === 0;
  };
  console.error(`Installing what the tests need: ${packages.join(' ')}`);
  // One unreachable source fails the update, though the others may serve.
  apt('update');
  return apt('install', '--yes', '--no-install-recommends', ...packages);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const missing = missingPackages();
  if (missing.length && !install(missing)) {
    console.error(
      `The tests need packages that could not be installed from here. On Debian, as root:\n` +
        `  apt-get install ${missing.join(' ')}\n` +
        'Elsewhere, install their equivalents. CHROMIUM may name a browser that is not on the PATH.',
    );
    process.exitCode = 1;
  }
}
