// A later release may add exports, fields and options. It may not take any away, or narrow them.
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import * as inBrowser from '../../dist/browser.js';
import { inProject, node, scratch, sdegpu as inNode } from '../support/built.js';

const FUNCTIONS = [
  'fit',
  'streamPaths',
  'formatResult',
  'mergeResults',
  'parseModel',
  'prepare',
  'simulate',
  'simulatePaths',
  'sweep',
];
const ANCESTORS = {
  SdegpuError: [],
  InputError: ['SdegpuError'],
  ModelError: ['SdegpuError', 'InputError'],
  RunError: ['SdegpuError'],
  PathError: ['SdegpuError', 'RunError'],
  CheckError: ['SdegpuError', 'RunError'],
  DeviceError: ['SdegpuError', 'RunError'],
};
const BUNDLED =
  `affine asian barrier basket bates black-scholes cev chemical-langevin cir-bond cir double-well heston-call
  hull-white log-linear-feedback log-linear log-ou merton nelson sabr vasicek
  american-put autocallable calibration decision dosing gene-expression heat local-volatility neuron`.split(/\s+/);

const failureOf = (action) =>
  (async () => action())().then(
    () => expect.unreachable(),
    (error) => error,
  );

beforeAll(() => {
  mkdirSync(join(scratch, 'node_modules'));
  symlinkSync(inProject(''), join(scratch, 'node_modules/sdegpu'), 'junction');
  cpSync(inProject('test/released/types'), scratch, { recursive: true });
  writeFileSync(join(scratch, 'package.json'), '{ "type": "module" }');
});

describe.each([
  ['node', inNode, { module: 'NodeNext', lib: ['ES2022'] }],
  ['browser', inBrowser, { module: 'ESNext', moduleResolution: 'Bundler', lib: ['ES2022', 'DOM'] }],
])('the %s entry', (entry, library, compilerOptions) => {
  test('has the released functions', () => {
    for (const name of FUNCTIONS) expect(library[name], name).toBeTypeOf('function');
  });

  test.each(Object.entries(ANCESTORS))('has %s with its released base classes', (name, ancestors) => {
    const error = new library[name]('Why.');
    expect(error).toBeInstanceOf(Error);
    expect(error).toMatchObject({ name, message: 'Why.' });
    expect(Object.keys(ANCESTORS).filter((other) => error instanceof library[other])).toEqual([...ancestors, name]);
  });

  test('parses a model to the released fields', () => {
    const source =
      'description: Decay.\nparameters: {a: 2}\ninitial: {X: 1}\nequations: [dX = -a*dW]\ntime: {end: 1}\n';
    expect(library.parseModel(source, { file: 'decay.yaml' })).toMatchObject({
      name: 'decay',
      description: 'Decay.',
      source,
      parameters: { a: 2 },
      states: ['X'],
      noises: ['W'],
      observables: ['X'],
      times: [0, 1],
    });
  });

  test('throws its own classes, with their fields', async () => {
    const { parseModel, simulate } = library;
    const refused = await failureOf(() => parseModel('initial: {X: 1}\nequations: [dX = oops*dt]\ntime: {end: 1}'));
    expect(refused).toBeInstanceOf(library.ModelError);
    expect(refused).toMatchObject({
      reason: expect.stringContaining('oops'),
      place: { line: 2, column: 18, length: 4 },
    });

    const model = parseModel({ initial: { X: 0 }, equations: ['dX = log(0.6 - t)*dt'], time: { end: 1 } });
    expect(await failureOf(() => simulate(model, { paths: -1 }))).toBeInstanceOf(library.InputError);
    const failed = await failureOf(() => simulate(model, { paths: 8, method: 'euler', step: 0.25, backend: 'cpu' }));
    expect(failed).toBeInstanceOf(library.PathError);
    expect(failed).toMatchObject({ index: 0, time: expect.toSatisfy((time) => time >= 0.5 && time <= 0.75) });
  });

  test('has types that compile a program written for each release', async () => {
    const project = {
      compilerOptions: {
        ...compilerOptions,
        target: 'ES2022',
        types: [],
        strict: true,
        noEmit: true,
        skipDefaultLibCheck: true,
      },
      files: ['shared.ts', 'added-in-0.2.0.ts', `${entry}.ts`],
    };
    writeFileSync(join(scratch, `${entry}.json`), JSON.stringify(project));
    const { status, stdout } = await node([inProject('node_modules/typescript/bin/tsc'), '-p', `${entry}.json`]);
    expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
  });
});

test('the package gives Node its entry, and the bundled models by name', async () => {
  const program = `
    import { readFileSync } from 'node:fs';
    import { parseModel } from 'sdegpu';
    const read = (name) => readFileSync(new URL(import.meta.resolve('sdegpu/' + name)));
    const names = ${JSON.stringify(BUNDLED)}.map((name) => parseModel(read('models/' + name + '.yaml')).name);
    console.log(JSON.stringify([names, JSON.parse(read('package.json')).bin.sdegpu]));`;
  const { status, stdout, stderr } = await node(['--input-type=module', '--eval', program]);
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout)).toEqual([BUNDLED, 'dist/cli.js']);
});
