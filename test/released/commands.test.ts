// The commands, flags and environment variables of releases 0.1.0 and 0.2.0. Later releases may add to them.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { command, inProject, node, scratch } from '../support/built.js';
import { FIT } from './runs-0.2.0.js';
import { expectHead, expectMoments, filesOf, ROUNDING } from './support.js';

const { fresh, storedFile } = filesOf('0.1.0');

// A flag that ends in = takes a value.
const OUTPUT = '--format= --out=';
const OVERRIDES = '--method= --set= --end= --every=';
const SOLVER = '--paths= --seed= --tol= --step= --backend= --adapter= --keep-going --check= --sampling=';
const STATISTICS = '--antithetic --quantiles= --sensitivity= --covariance= --control=';
const TO_ERROR = '--error= --single-level --estimator= --all-outputs';
const LONG_RUNS = '--checkpoint= --shard= --queue=';
const FLAGS = {
  run: `${OVERRIDES} ${SOLVER} ${STATISTICS} ${TO_ERROR} ${LONG_RUNS} ${OUTPUT} --sweep= --timings --upper-bound`,
  paths: `${OVERRIDES} ${SOLVER} ${STATISTICS} ${OUTPUT} --index=`,
  fit: `${SOLVER} ${OUTPUT} --data= --free= --method= --set=`,
  show: `${OVERRIDES} --wgsl --source`,
  devices: '--adapter=',
  validate: '--out= --paths= --models= --seed= --backend= --adapter=',
  report: OUTPUT,
  demo: '--port= --out=',
  merge: OUTPUT,
  worker: '--queue= --backend= --adapter= --lease=',
};

const modelFile = (name) => inProject(`test/released/models/${name}.yaml`);
const words = (line) => line.split(/\s+/).filter(Boolean);
const written = (name) => readFileSync(join(scratch, name), 'utf8');

async function succeed(line, options?) {
  const { status, stdout, stderr } = await command(line, options);
  expect(status, stderr).toBe(0);
  return stdout;
}
const json = async (name, model, flags, options?) =>
  JSON.parse(await succeed([name, modelFile(model), ...words(flags), '--format', 'json'], options));

test.each(Object.entries(FLAGS))('%s has its flags', async (name, flags) => {
  const help = await succeed([name, '--help']);
  // An unknown command gets the general help.
  expect(help).toContain(`Usage: sdegpu ${name}`);
  const listed = [...help.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)( <)?/gm)].map(
    ([, flag, value]) => flag + (value ? '=' : ''),
  );
  expect(listed).toEqual(expect.arrayContaining([...words(flags), '--help']));
});

test('--version and -V print the version', async () => {
  const { version } = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));
  for (const flag of ['--version', '-V']) expect(await succeed([flag])).toBe(`${version}\n`);
});

describe('flags mean what they meant', () => {
  const QE = '--paths 5e3 --seed 7 --method qe --step 1/8 --tol 1e-3 --set sigma=0.6 --end 1.5 --every 0.75';
  const SMALL = '--method euler --step 2^-2 --backend cpu';

  test('those that choose the paths', async () => {
    const released = fresh('qe');
    const result = await json('run', 'heston', `${QE} --backend cpu`);
    expectHead(result, released.result);
    expectMoments(result, released.result, ROUNDING.cpu);
    const paths = await json('paths', 'heston', `${QE} --backend cpu --index 0-1,4999`);
    expectHead(paths, released.paths);
    expect(paths.trajectories.map(({ index }) => index)).toEqual([0, 1, 4999]);
  });

  test('lists, switches and sweeps', async () => {
    const { sweep } = await json(
      'run',
      'heston',
      `${SMALL} --paths 64 --keep-going --antithetic --check 3 --quantiles 0.1,0.5 --quantiles 0.9 --sensitivity r,rho
       --set theta=0.05 --set sigma=0.1 --sweep kappa=1:2:0.5 --sweep r=0.01,0.02`,
    );
    const points = [1, 1.5, 2].flatMap((kappa) => [0.01, 0.02].map((r) => ({ kappa, r, theta: 0.05, sigma: 0.1 })));
    expect(sweep.map(({ parameters }) => parameters)).toMatchObject(points);
    expect(sweep[0].options).toMatchObject({
      keepGoing: true,
      antithetic: true,
      check: 3,
      quantiles: [0.1, 0.5, 0.9],
      sensitivity: ['r', 'rho'],
    });
  });

  test('--error and --single-level', async () => {
    const result = await json('run', 'call', '--error 0.5 --single-level --backend cpu');
    expect(result.options).toMatchObject({ error: 0.5, singleLevel: true });
    expect(result.levels).toBeUndefined();
    expect(result.observables.call.meanError.at(-1)).toBeLessThanOrEqual(0.5);
  });

  test('--sampling, --covariance, --control and --timings', async () => {
    const released = filesOf('0.2.0').fresh('Sobol points').result;
    const given = '--seed 7 --step 1/8 --tol 1e-3 --backend cpu';
    const sobol = await json('run', 'heston', `${given} --paths 8192 --method qe --sampling sobol --timings`);
    expectHead(sobol, released);
    expectMoments(sobol, released, ROUNDING.cpu);
    expect(sobol.timings.plan).toBeTypeOf('number');
    const lists = await json('run', 'relaxing', `${given} --paths 64 --method stiff --covariance X,Y --control Z`);
    expect(lists.options).toMatchObject({ covariance: ['X', 'Y'], control: ['Z'] });
  });

  test('a relative --error, --estimator, --all-outputs and --upper-bound', async () => {
    const flags = '--error 5% --estimator single --all-outputs --upper-bound --backend cpu';
    const { options, observables } = await json('run', 'bermudan', flags);
    expect(options).toMatchObject({
      error: 0.05,
      relative: true,
      estimator: 'single',
      allOutputs: true,
      upperBound: true,
    });
    expect(observables.put.upper.value).toBeTypeOf('number');
  });

  test('--data and --free', async () => {
    writeFileSync(join(scratch, 'prices.csv'), FIT.data);
    const { fit } = await json('fit', 'call', `${SMALL} --paths 4096 --data prices.csv --free sigma=0.01:1`);
    // The search may improve, so the optimum is pinned only to three digits.
    const value = expect.closeTo(filesOf('0.2.0').stored('fit').fit.parameters.sigma.value, 3);
    expect(fit.parameters).toMatchObject({ sigma: { value, start: 0.2, low: 0.01, high: 1 } });
  });

  test('--shard, --checkpoint, --out, and - for standard input', async () => {
    const flags = words(`${SMALL} --paths 8192 --shard 2/2 --checkpoint part.checkpoint --out part.json`);
    await succeed(['run', '-', ...flags], { input: readFileSync(modelFile('call'), 'utf8') });
    expect(JSON.parse(written('part.json')).shard).toMatchObject({ index: 2, count: 2, first: 4096, end: 8192 });
    expect(JSON.parse(written('part.checkpoint')).kind).toBe('checkpoint');
  });

  test('the extension of --out implies the format', async () => {
    await succeed(['report', storedFile('call-cpu.json'), '--out', 'call.csv']);
    expect(written('call.csv')).toBe(readFileSync(storedFile('call-cpu.csv'), 'utf8'));
  });

  test('those of show', async () => {
    expect(await succeed(['show', modelFile('call'), '--source'])).toBe(readFileSync(modelFile('call'), 'utf8'));
    const shown = await succeed(['show', 'cir', ...words('--wgsl --method euler --set sigma=0.123 --end 7 --every 1')]);
    for (const part of ['@compute', 'euler', '0.123']) expect(shown).toContain(part);
  });
});

describe('the environment', () => {
  const EULER = '--paths 5000 --seed 7 --method euler --step 0.125 --tol 1e-3';
  const preloading = (code) => [
    '--import',
    `data:text/javascript,${encodeURIComponent(code)}`,
    inProject('dist/cli.js'),
  ];

  test.each(['native', 'opengl', 'swiftshader', 'none'])(
    'SDEGPU_ADAPTER=%s tries no other kind of adapter',
    async (way) => {
      const listing = await succeed(['devices'], { env: { SDEGPU_ADAPTER: way } });
      expect([way, 'cpu']).toContain(/^\s*\*\s+(\w+)/m.exec(listing)?.[1]);
    },
  );

  test('without an adapter, auto falls back and gpu exits with 1; an unknown way exits with 2', async () => {
    const statusOf = async (way) =>
      (
        await command(['run', modelFile('heston'), ...words(`${EULER} --backend gpu`)], {
          env: { SDEGPU_ADAPTER: way },
        })
      ).status;
    expect((await json('run', 'heston', `${EULER} --backend auto`, { env: { SDEGPU_ADAPTER: 'none' } })).backend).toBe(
      'cpu',
    );
    expect([await statusOf('none'), await statusOf('abacus')]).toEqual([1, 2]);
  });

  test.each(['hardware', 'software'])('SDEGPU_TUNING=%s gives the released numbers', async (kind) => {
    const result = await json('run', 'heston', `${EULER} --backend gpu`, { env: { SDEGPU_TUNING: kind } });
    expectMoments(result, fresh('euler').result, ROUNDING.gpu);
  });

  // No result shows the layout, so this test can only check that the variable is read.
  test('SDEGPU_TUNING is read', async () => {
    const spy = `process.env = new Proxy(process.env, {
      get: (env, name) => (name === 'SDEGPU_TUNING' && console.error('It was read.'), env[name]),
      set: (env, name, value) => Reflect.set(env, name, value),
    });`;
    const { stderr } = await node([...preloading(spy), 'run', modelFile('heston'), ...words(`${EULER} --backend gpu`)]);
    expect(stderr).toContain('It was read.');
  });

  test('SDEGPU_DEBUG shows the stack of an internal error', async () => {
    const line = [...preloading('console.log = process.stdout.write = () => null.fault;'), 'show'];
    const showsStack = async (value) => /^\s+at /m.test((await node(line, { env: { SDEGPU_DEBUG: value } })).stderr);
    expect([await showsStack('1'), await showsStack('')]).toEqual([true, false]);
  });

  /** Stands in for a Redis that refuses every password. */
  async function refusingRedis() {
    const heard = [];
    const server = createServer((socket) =>
      socket
        .on('error', () => {})
        .on('data', (data) => {
          heard.push(String(data));
          socket.write(
            '-WRONGPASS invalid username-password pair\r\n'.repeat(String(data).match(/^\*\d/gm)?.length ?? 0),
          );
        }),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const worker = words(`worker --queue redis://127.0.0.1:${server.address().port} --backend cpu --lease 5`);
    return { worker, heard };
  }

  test('SDEGPU_REDIS_PASSWORD is sent', async () => {
    const { worker, heard } = await refusingRedis();
    const { status, stderr } = await command(worker, { env: { SDEGPU_REDIS_PASSWORD: 'open-sesame' } });
    expect(status, stderr).toBe(2);
    expect(heard.join('')).toContain('open-sesame');
  });

  test.each(['CA', 'CERT', 'KEY'])('SDEGPU_REDIS_%s names a file', async (name) => {
    const { worker } = await refusingRedis();
    const { status, stderr } = await command(worker, { env: { [`SDEGPU_REDIS_${name}`]: 'absent.pem' } });
    expect(stderr).toContain('absent.pem');
    expect(status).toBe(2);
  });
});
