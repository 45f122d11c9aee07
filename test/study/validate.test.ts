// Tests `sdegpu validate` from end to end. Faults are injected into the solver to show that the study detects them.
import { Command } from 'commander';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test, vi } from 'vitest';
import { addValidate } from '../../src/cli/validate.js';

/** The mock below multiplies the Itô correction and the noise by these factors. With 1 the solver is correct. */
const factors = vi.hoisted(() => ({ correction: 1, noise: 1 }));

vi.mock('../../src/system/calculus.js', async (importOriginal) => {
  const original = await importOriginal();
  const { mul } = await import('../../src/symbolic/build.js');
  class Calculus extends original.Calculus {
    itoCorrection(diffusion) {
      return mul(factors.correction, super.itoCorrection(diffusion));
    }
    correlate(independent) {
      return super.correlate(independent).map((noise) => mul(factors.noise, noise));
    }
  }
  return { ...original, Calculus };
});

const out = mkdtempSync(join(tmpdir(), 'sdegpu-study-'));
afterAll(() => rmSync(out, { recursive: true }));
const read = (name) => readFileSync(join(out, name), 'utf8');

/** Runs the command with some factors changed, and returns its exit status, its standard error and its report.json. */
async function validate(flags, faults = {}) {
  Object.assign(factors, { correction: 1, noise: 1 }, faults);
  const consoleError = vi.spyOn(console, 'error').mockImplementation(() => {});
  vi.spyOn(console, 'log').mockImplementation(() => {});
  const program = new Command().exitOverride();
  addValidate(program);
  try {
    await program.parseAsync(['validate', '--out', out, ...flags.split(' ')], { from: 'user' });
    return {
      status: process.exitCode ?? 0,
      stderr: consoleError.mock.calls.join('\n'),
      study: JSON.parse(read('report.json')),
    };
  } finally {
    process.exitCode = undefined;
    vi.restoreAllMocks();
  }
}

const FLAGS = '--backend gpu --paths 5000 --models nelson,cev';

test('the study passes on the device, and writes its reports', async () => {
  const { status, stderr, study } = await validate(FLAGS);
  expect(status).toBe(0);
  expect(stderr).toMatch(/^nelson: pass/m);
  expect(study).toMatchObject({ passed: true, backend: 'gpu', breakdowns: [] });
  const [{ quantities }] = study.ensembles;
  expect(quantities).toHaveLength(4);
  expect(quantities[0].curves.map(({ paths }) => paths)).toEqual([50, 500, 5000]);
  // The standard error of the mean of P ends at sqrt(46.78 / 5000), and the mean is 0.5.
  expect(quantities[0].curves[2].noise.at(-1)).toBeCloseTo(Math.log10(Math.sqrt(46.78 / 5000) / 0.5), 1);
  expect(study.timings[0].rows.slice(1).map(({ method }) => method)).toEqual(['sde9', 'euler']);
  expect(study.timings[0].rows[2].stepsPerPath).toBe(1000);
  expect(read('report.html')).toContain('Every verdict passes');
  expect(read('report.html') + read('figure.svg')).not.toMatch(/NaN|undefined|<script/);
});

test('the study fails when the Itô correction is half of what it should be', async () => {
  const { status, study } = await validate(FLAGS, { correction: 0.5 });
  expect(status).toBe(1);
  expect(study).toMatchObject({ passed: false, breakdowns: [], singlePaths: [{ passed: false }] });
  expect(read('report.html')).toContain('The study failed');
});

test('the study fails when the noise is 10% too strong', async () => {
  const { status, stderr } = await validate(FLAGS, { noise: 1.1 });
  expect(status).toBe(1);
  expect(stderr).toMatch(/^nelson: FAIL.*(\n.*)*the \w+ of V is off by \+/m);
});

test.each([
  ['--models nelsen', /Did you mean "nelson"/],
  ['--paths 10', /at least 1000/],
  ['--backend tpu', /--backend must be/],
  ['--out package.json', /a file has that name/],
])('%s is rejected before anything runs', (flags, message) => expect(validate(flags)).rejects.toThrow(message));
