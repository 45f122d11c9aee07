/**
 * Runs models with known answers through the built package. A case in `cases.json` has a `file`, the `args` of
 * `sdegpu run`, and these fields:
 *   expect    The estimates to check. Each has its true `value`, and may have a `slack` for rounding and a `share`, which
 *             is the widest acceptable error as a fraction of the value.
 *   warns     A pattern that some warning must match. A warning that matches no pattern fails the case.
 *   orWarned  A pattern for a warning that excuses the estimates.
 *   tries     The largest acceptable mean number of step attempts in a path.
 *   times     The expected output times.
 *   adaptive  Whether the paths must choose their own steps.
 *   exit      The exit status of a command that must fail. Its message must match each pattern in `mentions`.
 */
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect } from 'vitest';
import { command, inProject, sdegpu } from './built.js';
import { optionsFromFlags } from './flags.js';
import { expectNear, SIGMAS } from './statistics.js';

export function casesIn(folder) {
  const cases = JSON.parse(readFileSync(inProject(`${folder}/cases.json`), 'utf8'));
  return Object.entries(cases).map(([name, spec]) => [name, { ...spec, file: inProject(`${folder}/${spec.file}`) }]);
}

/** `fewer` is the case's number of paths divided by the number that was run. Errors grow by its square root. */
function expectEstimate(result, expected, fewer) {
  const { of, observable, time, value, kurtosis = 3, slack = 2e-5 * Math.abs(value), share = 0.05 } = expected;
  const label = `the ${of} of ${observable} at ${time}`;
  const output = result.times.findIndex((t) => Math.abs(t - time) <= 1e-9 * Math.abs(time));
  const series = result.observables[observable];
  if (of.endsWith('Bias')) return expectNear(series[of][output] ?? NaN, value, slack, label);

  const [kind, key] = of.split('/');
  const estimate = key ? series[kind][key] : { value: series[kind], error: series[`${kind}Error`] };
  const error = estimate.error[output];
  const [size, wider] = [Math.abs(value), Math.sqrt(fewer)];
  const varianceError = value * Math.sqrt((kurtosis - 1) / result.paths);
  const plausible = {
    mean: Math.min(1.5 * Math.sqrt(series.variance[output] / result.paths), (0.05 * size + 0.02) * wider),
    variance: 3 * varianceError,
    quantiles: 0.02 * size * wider,
  };
  expect(error, `the error of ${label}`).toBeLessThanOrEqual((plausible[kind] ?? share * size * wider) + slack);
  expectNear(estimate.value[output], value, SIGMAS * (kind === 'variance' ? varianceError : error) + slack, label);
}

async function expectFailure({ file, args, exit, mentions }, backend) {
  const { status, stdout, stderr } = await command(['run', file, ...args, '--backend', backend]);
  expect({ status, stdout }, stderr).toEqual({ status: exit, stdout: '' });
  expect(stderr).not.toMatch(/^\s+at .*:\d+|SDEGPU_DEBUG|^warning:/m);
  expect(stderr).toMatch(exit === 2 ? /\.yaml:\d+:\d+/ : /Path \d+ failed/);
  // Text that the message only quotes from the model does not count as an explanation.
  const lines = readFileSync(file, 'utf8').split('\n');
  const name = file.slice(0, -'.yaml'.length);
  const quoted = [name, basename(name), ...lines.map((line) => line.trim()).filter((line) => line.length > 12)];
  const explanation = quoted.reduce((text, quote) => text.replaceAll(quote, '…'), stderr);
  for (const word of mentions) expect(explanation).toMatch(new RegExp(word, 'i'));
}

/** Runs a case on at most `maxPaths` paths, and checks everything that it expects. */
export async function expectCase(backend, spec, maxPaths, overrides = {}) {
  if (spec.exit) return expectFailure(spec, backend);

  const options = optionsFromFlags(spec.args);
  const paths = Math.min(options.paths, maxPaths);
  const model = sdegpu.parseModel(readFileSync(spec.file), { file: basename(spec.file) });
  const result = await sdegpu.simulate(model, { ...options, ...overrides, paths, backend });
  expect(result).toMatchObject({ paths, backend, failed: 0, seed: options.seed ?? 1 });
  if (backend === 'gpu') {
    expect(result.check.passed).toBe(true);
    expect(result.check.paths).toBeGreaterThan(0);
  }

  const matching = (pattern) => result.warnings.filter((warning) => pattern && new RegExp(pattern, 'i').test(warning));
  const [required, excusing] = [matching(spec.warns), matching(spec.orWarned)];
  const unexpected = result.warnings.filter((warning) => ![...required, ...excusing].includes(warning));
  expect(unexpected, 'warnings that the case does not expect').toEqual([]);
  if (spec.warns) expect(required, `warnings that match "${spec.warns}"`).not.toEqual([]);
  if (!excusing.length) for (const expected of spec.expect) expectEstimate(result, expected, options.paths / paths);

  const { accepted, rejected, fewest, most } = result.steps;
  if (spec.times) expect(result.times).toEqual(spec.times);
  if (spec.tries) expect((accepted + rejected) / paths, 'the step attempts of a path').toBeLessThanOrEqual(spec.tries);
  if (spec.adaptive) {
    expect(rejected).toBeGreaterThan(0);
    expect(most).toBeGreaterThan(fewest);
  }
}
