// Runs some cases under the worst conditions that WGSL allows: a second compiler, the schedule of a hardware GPU, and
// arithmetic that is as inexact as the specification permits.
import { afterAll, expect, test, vi } from 'vitest';
import { casesIn, expectCase } from '../support/cases.js';
import { secondDevice, tampered } from '../support/gpu.js';
import { sized } from '../support/power.js';

// In units of the last place, the specification allows 3 + 2|x| for exp, 2.5 for a quotient and 4.5 for a root.
const ROUGH = `
fn rough(x: f32, places: f32) -> f32 {
  let bits = bitcast<u32>(x);
  let off = u32(min(places, 255.0));
  let isNormal = (bits & 0x7fffffffu) > 0x01000000u && (bits & 0x7fffffffu) < 0x7f000000u;
  return select(x, bitcast<f32>(select(bits - off, bits + off, bits * 0x9e3779b9u > 0x7fffffffu)), isNormal);
}
fn rough_exp(x: f32) -> f32 { return rough(exp(x), 2.0 + 2.0 * abs(x)); }
fn rough_sqrt(x: f32) -> f32 { return rough(sqrt(x), 4.0); }`;

const roughen = (code) =>
  code.replace(/\b(exp|sqrt)\(/g, 'rough_$1(').replace(/(let v\d+ = )([^;]* \/ [^;]*);/g, '$1rough($2, 2.0);') + ROUGH;

const QUICK_CASES = `basic-correlation basic-large-offset basic-rejected-steps hard-lewis-call hard-levy-area price-barrier
  price-geometric-asian price-merton price-quantiles trust-rounding-dust trust-pole event-rebate
  wall-box reaction-birth-death stiff-slow-fast table-local-volatility greek-gamma exercise-put`.split(/\s+/);
const NAMES = sized({ quick: QUICK_CASES, full: [...QUICK_CASES, 'event-decision'] });
const PATHS = sized({ quick: 4096, full: 8192 });

vi.stubEnv('SDEGPU_TUNING', 'hardware');
const second = await secondDevice();
afterAll(() => second.destroy());
const { device } = tampered(roughen, second);
const cases = new Map(casesIn('test/cases'));

test('every kind of operation is made rough', () => {
  const code = 'let v1 = exp(v0); let v2 = v1 / y[0]; let v3 = sqrt(v2);';
  expect(roughen(code)).toContain('let v1 = rough_exp(v0); let v2 = rough(v1 / y[0], 2.0); let v3 = rough_sqrt(v2);');
});

test.each(NAMES)('%s holds', (name) => expectCase('gpu', cases.get(name), PATHS, { device }));
