/** Tests the errors for invalid models: what each says, and which text it points at. */
import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { modelError } from '../../src/model/diagnostic.js';
import { closestSpelling } from '../../src/util/text.js';
import { lines, model, modelText, refusal } from './support.js';

const read = (name) => readFileSync(new URL(`../cases/${name}`, import.meta.url));
const cases = Object.entries(JSON.parse(read('cases.json'))).filter(([name]) => name.startsWith('refuse-'));
const jumps = '{N: {rate: 1, marks: {J: normal(0, 1)}}, M: {rate: 1}}';
const generate = (length, make) => Array.from({ length }, (_, i) => make(i));

/** Expects a model with these sections to fail with an error that matches `reason` and points at the text `marked`. */
function expectRefusal(sections, marked, reason) {
  expect(refusal(modelText(sections))).toMatchObject({ marked, reason: expect.stringMatching(reason) });
}

it.each(cases)('the case %s fails with a position and the expected words', (_, { file, mentions }) => {
  const [head] = refusal(read(file), 'm.yaml').message.split('\n');
  expect(head).toMatch(/^m\.yaml:\d+:\d+: /);
  for (const mention of mentions) expect(head).toMatch(new RegExp(mention, 'i'));
});

describe('invalid equations', () => {
  it.each([
    ['dX = X*(a*dt + 3)', '3', /no differential/],
    ['dX = if(X > 0, dt, 4)', '4', /no differential/],
    ['dX = dt*(1 + dW)', 'dt*(1 + dW)', /multiplies dt by dW/],
    ['dX = sqrt(dt)', 'sqrt(dt)', /inside sqrt.*dW/],
    ['dX = a/dt', 'dt', /denominator/],
    ['dX = dW^2', 'dW^2', /power/],
    ['dX = if(dW, dt, 0)', 'dW', /condition/],
    ['dX = (0 < X <= 1)*dt', '<=', /chained/],
    ['dX = exp(1, 2)*dt', 'exp(1, 2)', /takes 1 argument, not 2/],
    ['dX = max(X)*dt', 'max(X)', /2 or more.*highest/],
    ['dX = sqr(X)*dt', 'sqr', /"sqrt"/],
    ['dX = normal(0, 1)*dt', 'normal(0, 1)', /distribution/],
    ['dX = a*integral(X)*dt', 'integral(X)', /functional.*"observe"/],
    ['dX = J*dN + 2*size*dt', 'size', /depends on a mark/],
    ['dX = dN + J*dM', 'J', /own jump/],
    ['dX = dt + dX', 'dX', /depends on itself/],
    ['dX = dL', 'dL', /"noises: \[L\]"/],
    ['dX = W*dt', 'W', /running total/],
    ['dX = X ∘ dW', '∘', /stratonovich/],
    ['dX = (a + 1/0)*dt', '1/0', /not a finite/],
    ['dX = (dt', '(', /never closed/],
    ['dX = dt +', '+', /ends too early/],
    ['X = dt', 'X', /left side/],
  ])('%s is reported at %j', (equation, marked, reason) => {
    expectRefusal({ parameters: '{a: 1}', jumps, define: '{size: J}', equations: lines(equation) }, marked, reason);
  });
});

describe('invalid sections', () => {
  const two = '[dX = dW1 + dW2]';
  it.each([
    [{ equations: '[dX = dt, dX = dW]' }, 'dX', /two equations/],
    [{ initial: '{X: 1, Z: 1}' }, 'Z', /no equation/],
    [{ initial: '{x: 1}' }, 'x', /Did you mean "X"/],
    [{ initial: '{X: t}' }, 't', /initial value/],
    [{ initial: '{X: normal(0, -1)}' }, 'normal(0, -1)', /negative/],
    [{ initial: '{X: uniform(2, 1)}' }, 'uniform(2, 1)', /low end/],
    [{ initial: '{X: exponential(0)}' }, 'exponential(0)', /greater than 0/],
    [{ initial: '{X: normal(1, 1)}', bounds: '{X: [0, .inf]}' }, 'normal(1, 1)', /outside its bounds/],
    [{ bounds: '{X: [2, 3]}' }, '1', /outside its bounds/],
    [{ bounds: '{X: [3, 0]}' }, '[3, 0]', /below the upper/],
    [{ parameters: '{a: 1, a: 2}' }, 'a', /twice/],
    [{ parameters: '{µ: 1, μ: 2}' }, 'μ', /twice/],
    [{ parameters: '{X: 1}' }, 'dX', /already the name/],
    [{ parameters: '{t: 1}' }, 't', /is the time/],
    ...['dt', 'dW1', 'dX'].map((name) => [{ parameters: `{${name}: 1}` }, name, /differential/]),
    [{ parameters: '{a: 2*b, b: a}' }, 'a', /itself, through b/],
    [{ parameters: '{a: 1 + X}' }, 'X', /is a state/],
    [{ parameters: '{a: 0, b: 1/a}' }, '1/a', /Infinity/],
    [{ parameters: '{exp: 1, b: exp(1)}' }, 'exp', /hides the function/],
    [{ parameters: '{2a: 1}' }, '2a', /cannot be a name/],
    [{ parameters: '{a:1}' }, 'a:1', /space after the colon/],
    [{ parameters: '{a: ! 1}' }, '! 1', /tag/],
    [{ parameters: '\n  a: *2' }, '*2', /quotes/],
    [{ parameters: '\n\ta: 1' }, '\t', /tab/],
    [{ parameters: '\n  a: 1\n\tb: 2' }, '\t', /tab/],
    [{ define: '{unused: nothing}' }, 'nothing', /Unknown name/],
    [{ calculus: 'stratanovich' }, 'stratanovich', /"stratonovich"/],
    [{ noises: '[B]' }, 'dW', /"noises".*dB/],
    [{ noises: '[X]' }, 'X', /names a state/],
    [{ jumps: '{N: {rat: 1}}' }, 'rat', /"rate"/],
    [{ jumps: '{N: {rate: -1}}' }, '-1', /negative/],
    [{ jumps: '{N: {rate: 1, marks: {J: normal(X, -1)}}}' }, 'normal(X, -1)', /negative/],
    [{ jumps: '{N: {rate: J, marks: {J: normal(0, 1)}}}' }, 'J', /is a mark/],
    [{ equations: two, correlation: '[[W1, W3, 0.5]]' }, 'W3', /Unknown noise/],
    [{ equations: two, correlation: '[[W1, W2, 1.5]]' }, '1.5', /between -1 and 1/],
    [{ equations: two, correlation: '[[W1, W2, 0], [W2, W1, 0]]' }, '[W2, W1, 0]', /twice/],
    [{ equations: two, correlation: '{noises: [W1, W2], matrix: [[1, 0.5], [0.4, 1]]}' }, '0.4', /symmetric/],
    [{ equations: two, correlation: '{noises: [W1, W2], matrix: [[1, 0], [0, 2]]}' }, '2', /diagonal/],
    [{ equations: two, correlation: '{noises: [W1, W2], matirx: []}' }, 'matirx', /"matrix"/],
    [{ time: '{end: 1, evrey: 1}' }, 'evrey', /"every"/],
    [{ time: '{end: 1, every: 0}' }, '0', /greater than 0/],
    [{ time: '{at: [1, 3, 2]}' }, '2', /increase/],
    [{ time: '{at: [1], end: 2}' }, '2', /remove either/],
    [{ time: '{start: 1e15, end: 1e15 + 10, every: 0.01}' }, '0.01', /told apart/],
    [{ observe: '{a: X*dW}' }, 'dW', /differential/],
    [{ observe: '{a: at(X, 2)}' }, 'at(X, 2)', /between the start/],
    [{ observe: '{a: at(X, -1)}' }, 'at(X, -1)', /between the start/],
    [{ observe: '{a: at(X, t)}' }, 't', /time of at/],
    [{ observe: '{a: average(X, 0)}' }, 'average(X, 0)', /greater than 0/],
    [{ exact: '{x: {mean: 0}}' }, 'x', /"X"/],
    [{ exact: '{X: {maen: 0}}' }, 'maen', /"mean"/],
    [{ exact: '{X: {mean: 2*X}}' }, 'X', /is a state/],
    [{ exact: '{X: {mean: integral(integral(X))}}' }, 'integral(integral(X))', /no state/],
  ])('%j is reported at %j', expectRefusal);
});

describe('decimal commas', () => {
  it.each([
    [{ parameters: '{a: -0,05, b: 1}' }, '0,05'],
    [{ parameters: '\n  a: 1,5' }, '1,5'],
    [{ parameters: '\n  a: 1,000' }, '1,000'],
    [{ equations: lines('dX = (1 + 0,5)*dt') }, '0,5'],
    [{ equations: lines('dX = sqrt(0,5)*dt') }, '0,5'],
    [{ equations: lines('dX = max(0,5*X, 1)*dt') }, '0,5'],
    [{ initial: '{X: normal(0,05)}' }, '0,05'],
    [{ time: '{at: [0,5, 1]}' }, '0,5'],
    [{ time: '{at: [0,5,1]}' }, '0,5'],
    [{ bounds: '{X: [0, 1,5]}' }, '1,5'],
    [{ equations: '[dX = dW1 + dW2]', correlation: '[[W1, W2, -0,7]]' }, '0,7'],
  ])('%j is reported at %j', (sections, marked) => expectRefusal(sections, marked, /decimal comma/));

  it('are not suspected where a comma can only be a separator', () => {
    const definition = model({
      time: '{at: [1,2,3]}',
      bounds: '{X: [0,5]}',
      observe: '{a: if(X>0,1, 2) + max(X-1,0)}',
    });
    expect(definition.time.at.map((node) => node.value)).toEqual([1, 2, 3]);
  });
});

describe('limits', () => {
  // Each list holds ten aliases of the one before, so the last would expand to 10^9 items.
  const nestedAliases = generate(
    9,
    (i) => `\n  a${i + 1}: &a${i + 1} [${generate(10, () => `*a${i}`).join(', ')}]`,
  ).join('');
  const noises = (length) => generate(length, (i) => `dW${i}`).join(' + ');
  it.each([
    ['size', { description: 'a'.repeat(2 ** 20) }, /1 MB/],
    ['aliases', { define: `\n  a0: &a0 x${nestedAliases}` }, /aliases/],
    ['brackets', { define: '['.repeat(100_000) }, /16 deep/],
    ['dashes', { define: `\n${'- '.repeat(100_000)}` }, /16 deep/],
    ['commas', { define: `[${','.repeat(100_000)}]` }, /two commas/],
    ...['(', '-', '2^', 'exp('].map((open) => [open, { observe: `\n  a: ${open.repeat(10_000)}X` }, /200 deep/]),
    ['states', { equations: lines(...generate(2049, (i) => `dX${i} = dt`)) }, /2048 states/],
    ['noises', { equations: `[dX = ${noises(4097)}]` }, /4096 noises/],
    ['observables', { observe: `[${generate(4097, (i) => `X + ${i}`).join(', ')}]` }, /4096 observables/],
    ['functionals', { observe: `[${generate(4097, (i) => `lowest(X*${i})`).join(' + ')}]` }, /4096 different/],
    ['operations', { equations: `[dX = (${noises(256)})${'*1'.repeat(1000)}]` }, /200,000 operations/],
    ['fixings', { observe: '{a: average(X, 1e-12)}' }, /100,000/],
  ])('reject a model with too much of this: %s', (_, sections, reason) =>
    expect(refusal(modelText(sections)).reason).toMatch(reason),
  );
});

describe('the position of an error', () => {
  it.each([
    ['plain', 'dX = dt +\n\n      oops*dW'],
    ['single quotes', "'dX = dt\n      + oops*dW'"],
    ['escapes', '"dX =\\t\\u03c0*\\x64t \\\n   \\ + \\U0001d451W +\\n oops*dW"'],
    ['folded', '>- # note\n    dX = dt\n       + oops*dW'],
    ['literal', '|\n    dX = dt\n    + oops*dW'],
    ['typography', 'dX\u00a0= −π²×dt + oops·dW'],
  ])('is correct in this style of scalar: %s', (_, equation) =>
    expectRefusal({ equations: lines(equation) }, 'oops', /Unknown name/),
  );

  it('is correct in a value that YAML split at commas, and in JSON', () => {
    expectRefusal({ observe: '{a: max(1,  # why, not\n   2, oops)}' }, 'oops', /Unknown name/);
    const json = JSON.stringify({ initial: { X: 1 }, equations: ['dX =\n\toops*dW'], time: { end: 1 } });
    expect(refusal(json).marked).toBe('oops');
  });
});

describe('an error message', () => {
  it('shows the line with a caret', () => {
    const error = modelError({ file: 'a.yaml', source: 'x\n速: bad\n' }, { line: 2, column: 4, length: 3 }, 'Why.');
    expect(error.message).toBe('a.yaml:2:4: Why.\n  速: bad\n      ^^^');
  });

  it('shortens a long line and replaces control characters', () => {
    const source = `${'a'.repeat(500)}\u001b[2J\u202e bad${'b'.repeat(500)}`;
    const place = { line: 1, column: source.indexOf('bad') + 1, length: 3 };
    const [head, line, caret] = modelError({ file: '\u0007', source }, place, '\u009b').message.split('\n');
    expect(line.length).toBeLessThan(110);
    expect(line.substr(caret.indexOf('^'), 3)).toBe('bad');
    expect(head + line).not.toMatch(/[\p{Cc}\u202e]/u);
  });

  it('suggests only a name with a close spelling', () => {
    const names = ['sigma', 'rho', 'K', 'x'];
    const typed = ['sigam', 'roh', 'k', 'y', 'volatility'];
    expect(typed.map((name) => closestSpelling(name, names))).toEqual(['sigma', 'rho', 'K', undefined, undefined]);
  });
});
