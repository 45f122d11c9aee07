import { build } from 'esbuild';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { execute, ROOT, script, succeed } from './support.js';

const scratch = mkdtempSync(join(tmpdir(), 'sdegpu-package-'));
const copy = join(scratch, 'source');
const RUN = ['--no', 'sdegpu', 'run', 'black-scholes', '--paths', '4096', '--format', 'json'];
const CONSUMER = `
import { ModelError, parseModel, simulate, type Result } from 'sdegpu';
const model = parseModel({ initial: { X: 1 }, equations: ['dX = -X*dt + dW'], time: { end: 1 } });
export const result: Result = await simulate(model, { paths: 4096, backend: 'gpu' });
`;
const MISUSE = `
export const line = (error: unknown): number => (error instanceof ModelError ? error.place.line : 0);
// @ts-expect-error: the size is a number
void simulate(model, { paths: 'many' });
// @ts-expect-error: there is no such method
void simulate(model, { method: 'rk4' });
void simulate(model, { method: 'euler' });
// @ts-expect-error: this is no device
void simulate(model, { device: {} });
// @ts-expect-error: internal types are not exported
export type Hidden = import('sdegpu').Settings;
`;

// Packing runs the build, which would empty dist/ under the other tests. So a copy of the work tree is packed.
beforeAll(async () => {
  const files = await succeed('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0').filter((file) => file && existsSync(join(ROOT, file))))
    cpSync(join(ROOT, file), join(copy, file));
  const git = (...words) => succeed('git', words, { cwd: copy });
  await git('init');
  await git('add', '.');
  await git('-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '--no-gpg-sign', '-m', 'Copy');
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

async function tarball() {
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');
  await succeed('npm', ['pack', '--pack-destination', scratch], { cwd: copy });
  return join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  );
}

function typeCheck(cwd, options, extra = '') {
  writeFileSync(join(cwd, 'typed.mts'), CONSUMER + MISUSE + extra);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: false,
    skipDefaultLibCheck: true,
    target: 'es2022',
    module: 'nodenext',
    lib: ['es2022'],
    types: [],
    ...options,
  };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['typed.mts'] }));
  return succeed('node', [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd });
}

describe.each(['pack', 'git'])('installed by %s in an empty folder', (way) => {
  const cwd = join(scratch, way);
  beforeAll(async () => {
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{}');
    const from = way === 'pack' ? await tarball() : `git+${pathToFileURL(copy)}`;
    await succeed('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', from], { cwd, timeout: 400_000 });
  }, 600_000);

  test('the command runs a bundled model on an adapter, and has its demo', async () => {
    const { backend, observables } = JSON.parse(await succeed('npx', RUN, { cwd }));
    expect(backend).toBe('gpu');
    expect(Math.abs(observables.call.mean.at(-1) - 10.45058357)).toBeLessThan(4 * observables.call.meanError.at(-1));
    await succeed('npx', ['--no', 'sdegpu', 'demo', '--out', 'site'], { cwd });
    expect(readdirSync(join(cwd, 'site'))).toEqual(expect.arrayContaining(['index.html', 'page.js', 'solver.js']));
  });

  test('the library runs, and its types need neither the DOM nor Node', async () => {
    const code = `${CONSUMER.replace(/, type Result|: Result/g, '')} console.log(result.paths);`;
    expect(await succeed('node', script(code), { cwd })).toBe('4096\n');
    expect(await typeCheck(cwd, {})).toBe('');
  });

  if (way === 'git') return;

  test("the types take a consumer's own GPUDevice and AbortSignal", async () => {
    const browser = { module: 'esnext', moduleResolution: 'bundler', lib: ['es2022', 'dom'] };
    const signal = 'void simulate(model, { signal: new AbortController().signal });';
    const device = 'export const on = (device: GPUDevice) => simulate(model, { device });';
    expect(await typeCheck(cwd, browser, signal)).toBe('');
    const types = [join(ROOT, 'node_modules/@webgpu/types')];
    expect(await typeCheck(cwd, { ...browser, types }, signal + device)).toBe('');
  });

  test('a browser bundle holds nothing of Node or Dawn', async () => {
    const { metafile } = await build({
      stdin: { contents: "export * from 'sdegpu';", resolveDir: cwd },
      bundle: true,
      platform: 'browser',
      format: 'esm',
      write: false,
      metafile: true,
    });
    const inputs = Object.keys(metafile.inputs);
    expect(inputs.some((file) => file.endsWith('sdegpu/dist/browser.js'))).toBe(true);
    expect(
      inputs.filter((file) => /sdegpu\/dist\/node|node_modules\/(webgpu|piscina|bullmq|ioredis)\//.test(file)),
    ).toEqual([]);
  });

  test('no inner file can be imported', async () => {
    const { stderr } = await execute('node', script("import 'sdegpu/dist/worker.js';"), { cwd });
    expect(stderr).toContain('ERR_PACKAGE_PATH_NOT_EXPORTED');
  });

  test("where Dawn's binary will not load, the CPU runs and says why", async () => {
    const dawn = join(cwd, 'node_modules/webgpu');
    for (const file of readdirSync(dawn, { recursive: true }).filter((file) => file.endsWith('.node'))) {
      rmSync(join(dawn, file));
      writeFileSync(join(dawn, file), 'not a library');
    }
    const { status, stdout, stderr } = await execute('npx', RUN, { cwd });
    expect(stderr).toContain('Dawn would not load');
    expect([status, JSON.parse(stdout).backend]).toEqual([0, 'cpu']);
  });
});
