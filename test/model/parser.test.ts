/** Tests of operator precedence, and property tests that generate plain, printed and malformed expressions. */
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ModelError } from '../../src/util/errors.js';
import { readDefinition } from '../../src/model/parse.js';
import { lines, model, modelText, valueAt } from './support.js';

function valueOfText(text, states) {
  const definition = model({ initial: '{X: 0, Y: 0}', equations: '[dX = 0, dY = 0]', observe: `\n  a: "${text}"` });
  return valueAt(definition, definition.observables[0].expression, { states });
}

it.each([
  ['-X^2', -4],
  ['X^Y**2', 512],
  ['12/X*Y', 18],
  ['X^-1*Y', 1.5],
  ['X - Y - 1', -2],
  ['not X > Y and 0 or 1', 1],
  ['1 or 1 and 0', 1],
  ['(X < Y) < 1', 0],
  ['min(Y, 5, X) + max(1, Y, X)', 5],
  ['ln(exp(X)) + pow(X, Y) + cos(pi)', 9],
  ['.5 + 1. + 1E1 + +1e-1', 11.6],
  ['if(1 > 0, X, 1/0)', 2],
])('%s evaluates to %d', (text, value) => expect(valueOfText(text, [2, 3])).toBe(value));

// A generated tree has its text, with as few parentheses as possible, its value, computed independently of the parser,
// and the precedence of its outermost operator.
const [X, Y] = [2, -3];
const ATOM = 9;
/** Each operator with its precedence and its meaning. */
const INFIX = [
  ['or', 1, (a, b) => +(a !== 0 || b !== 0)],
  ['and', 2, (a, b) => +(a !== 0 && b !== 0)],
  ['<', 4, (a, b) => +(a < b)],
  ['<=', 4, (a, b) => +(a <= b)],
  ['>', 4, (a, b) => +(a > b)],
  ['>=', 4, (a, b) => +(a >= b)],
  ['==', 4, (a, b) => +(a === b)],
  ['!=', 4, (a, b) => +(a !== b)],
  ['+', 5, (a, b) => a + b],
  ['-', 5, (a, b) => a - b],
  ['*', 6, (a, b) => a * b],
];
/** Returns a tree's text, in parentheses if its operator binds less tightly than `precedence`. */
const operandText = (tree, precedence) => (tree.precedence < precedence ? `(${tree.text})` : tree.text);
const atom = (text, value) => ({ text, value, precedence: ATOM });

const { tree } = fc.letrec((tie) => {
  const sub = tie('tree');
  const combine = (parts, make) => fc.tuple(...parts).map((values) => make(...values));
  return {
    tree: fc.oneof(
      { maxDepth: 4, depthSize: 'xlarge' },
      fc.constantFrom(atom('X', X), atom('Y', Y), atom('0', 0), atom('1', 1), atom('2.5', 2.5)),
      {
        weight: 6,
        arbitrary: combine([fc.constantFrom(...INFIX), sub, sub], ([symbol, precedence, compute], a, b) => ({
          text: `${operandText(a, precedence === 4 ? 5 : precedence)} ${symbol} ${operandText(b, precedence + 1)}`,
          value: compute(a.value, b.value),
          precedence,
        })),
      },
      combine([sub], (a) => ({ text: `${operandText(a, 6)}/4`, value: a.value / 4, precedence: 6 })),
      combine([sub], (a) => ({ text: `${operandText(a, ATOM)}^2`, value: a.value * a.value, precedence: 8 })),
      combine([sub], (a) => ({ text: `-${operandText(a, 7)}`, value: -a.value, precedence: 7 })),
      combine([sub], (a) => ({ text: `not ${operandText(a, 3)}`, value: +(a.value === 0), precedence: 3 })),
      combine([sub, sub], (a, b) => atom(`max(${a.text}, ${b.text})`, Math.max(a.value, b.value))),
      combine([sub, sub, sub], (c, a, b) => atom(`if(${c.text}, ${a.text}, ${b.text})`, c.value ? a.value : b.value)),
    ),
  };
});

it('parses the text of a random expression tree to the value of that tree', () => {
  const property = fc.property(tree, ({ text, value }) => valueOfText(text, [X, Y]) === value);
  fc.assert(property, { seed: 1, numRuns: 500 });
});

// A generated expression has a plain text and an equivalent printed text. Every printed factor is delimited on both
// sides, so that no product of them is ambiguous.
const spellings = (plain, printed = plain) => ({ plain, printed });
const { sum: printedSum } = fc.letrec((tie) => {
  /** Generates one construct. A and B in its patterns stand for inner expressions of the kinds named in `parts`. */
  const form = (parts, plainPattern, ...printedPatterns) =>
    fc.tuple(fc.constantFrom(...printedPatterns), ...parts.map(tie)).map(([printedPattern, ...operands]) => {
      const fill = (pattern, notation) =>
        pattern.replace(/[AB]\b/g, (letter) => operands['AB'.indexOf(letter)][notation]);
      return spellings(fill(plainPattern, 'plain'), fill(printedPattern, 'printed'));
    });
  const names = (plain, ...printed) => printed.map((text) => spellings(plain, text));
  return {
    factor: fc.oneof(
      { maxDepth: 3, depthSize: 'large' },
      fc.constantFrom(
        ...names('X', 'X', 'X_t', 'X(t)', 'X_{t}'),
        ...names('sigma', 'sigma', 'σ', '{\\sigma}'),
        ...names('(1/2)', '(½)', '\\frac{1}{2}', '(50%)'),
      ),
      form(['sum'], '(A)', '(A)', '{A}', '\\left( A \\right)'),
      form(['sum'], 'max(A, 0)', '((A)^+)', '(A)⁺', '(A)^{+}'),
      form(['sum'], 'max(-(A), 0)', '((A)^-)', '(A)⁻'),
      form(['sum'], 'abs(A)', '(|(A)|)', '\\left|(A)\\right|'),
      form(['sum'], 'sqrt(abs(A))', '√(abs(A))', '\\sqrt{abs(A)}'),
      form(['sum'], 'exp(sin(A))', 'e^(sin(A))', 'e^{\\sin(A)}', '\\exp\\{\\sin(A)\\}'),
      form(['sum'], '(A)^2', '(A)²', '(A)^{2}'),
      form(['sum', 'sum'], '((A)/(1 + abs(B)))', '\\frac{A}{1 + abs(B)}'),
    ),
    term: fc.oneof(
      { maxDepth: 3 },
      tie('factor'),
      form(['term', 'factor'], 'A*B', 'A B', 'A\\,B', 'A·B', 'A \\cdot B'),
    ),
    sum: fc.oneof(
      { maxDepth: 3 },
      tie('term'),
      form(['sum', 'term'], 'A - B', 'A − B'),
      form(['sum', 'term'], 'A + B', 'A + B'),
    ),
  };
});

it('gives a random printed expression the value of its plain form', () => {
  const modelObserving = (text) => model({ parameters: '{sigma: 0.3}', observe: `\n  a: '${text}'` });
  const property = fc.property(printedSum, ({ plain, printed }) => {
    const [plainValue, printedValue] = [plain, printed]
      .map(modelObserving)
      .map((definition) => valueAt(definition, definition.observables[0].expression, { states: [-1.3] }));
    expect(printedValue).toBe(plainValue);
  });
  fc.assert(property, { seed: 4, numRuns: 400 });
});

/** Returns whether a text is either a valid model, or is rejected with a position that lies within it. */
function isAcceptedOrLocated(text) {
  try {
    return readDefinition(text).states.length > 0;
  } catch (error) {
    if (!(error instanceof ModelError)) throw error;
    const { line, column, length } = error.place;
    const lineText = text.split(/\r\r\n|\r\n?|[\n\u0085\u2028\u2029]/)[line - 1];
    return column >= 1 && length >= 1 && column + length <= lineText.normalize('NFC').length + 2;
  }
}

const word = fc.oneof(
  { weight: 8, arbitrary: fc.constantFrom(...'X dt dW dX dN J t 1 0,5 not and if( max( at( normal( ** <='.split(' ')) },
  { weight: 8, arbitrary: fc.constantFrom(...'+-*/^(),=<[]{}"\'\\#&!|>?%“²\t\n ', ': ', '- ', '\n  ', '---\n') },
  fc.string({ unit: 'binary', maxLength: 2 }),
);
const randomText = (maxLength) => fc.array(word, { maxLength }).map((words) => words.join(''));

it('accepts random text, or rejects it with a valid position', () => {
  const texts = fc.oneof(
    randomText(12),
    randomText(10).map((text) => modelText({ equations: lines(`dX = ${text}`) })),
  );
  fc.assert(fc.property(texts, isAcceptedOrLocated), { seed: 2, numRuns: 2000 });
});

const printedWord = fc.constantFrom(
  ...String.raw`X X_t X(t) a aX e t d dt dW dW^1 dW^2 dX dN 1 2 0,5 ½ 5% 1_000 + - * / ^ ^+ ⁺ ² _ _t _{ ^{ ( ) [ ] { } | √ ∘ = , ; . < and not sin max`.split(
    ' ',
  ),
  ...String.raw`\frac \sqrt \over \left \, \\ \mathrm{d} \alpha \dot \bar \langle \rangle \mathbf{1}_{ $ & i X[i] sum(`.split(
    ' ',
  ),
  ...' '.repeat(16),
);

it('accepts random printed notation, or rejects it with a valid position', () => {
  const words = (maxLength) => fc.array(printedWord, { maxLength }).map((parts) => parts.join(''));
  const equation = fc.oneof(
    words(10).map((right) => `dX = ${right}`),
    fc.tuple(words(5), words(4)).map((sides) => sides.join('=')),
  );
  const texts = fc.tuple(equation, fc.constantFrom('\n  - ', '|\n  '), fc.boolean()).map(([text, start, isIndexed]) =>
    modelText({
      parameters: '{a: 1, alpha: 2}',
      jumps: '{N: {rate: 1}}',
      ...(isIndexed && { indices: '{i: 1..2}' }),
      equations: start + (start[0] === '|' ? text : `'${text}'`),
    }),
  );
  fc.assert(fc.property(texts, isAcceptedOrLocated), { seed: 5, numRuns: 2000 });
});

it.each([
  '{',
  '|',
  '√',
  '\\frac',
  '\\sqrt',
  '\\sin ',
  'X^',
  'X^{+}',
  '\\,',
  '_',
  'aX',
  'dW^1 ',
  'X_{t} ',
  '\\mathrm{',
  '; ',
  'X[',
  ' &',
])('handles 20,000 repetitions of %s without crashing', (piece) =>
  expect(
    isAcceptedOrLocated(modelText({ parameters: '{a: 1}', equations: `|\n  dX = ${piece.repeat(20_000)}X dt` })),
  ).toBe(true),
);

it('accepts a randomly edited model, or rejects it with a valid position', () => {
  const validModel = modelText({
    parameters: '\n  a: &a 0.5\n  b: *a',
    initial: '{X: uniform(0, 1)}',
    jumps: '{N: {rate: a, marks: {J: normal(0, b)}}}',
    equations: lines('>\n    dX = a*dW1\n    + dW2 + J*dN'),
    correlation: '{noises: [W1, W2], matrix: [[1, a], [a, 1]]}',
    bounds: '{X: [0, .inf]}',
    time: '{start: 0, at: [a, 1]}',
    observe: '\n  m: "average(X, a) + at(X, 1)"',
    exact: '{m: {mean: integral(t)}}',
  });
  expect(readDefinition(validModel).marks).toHaveLength(1);
  const property = fc.property(fc.noBias(fc.nat(validModel.length)), fc.nat(6), randomText(2), (at, deleted, text) =>
    isAcceptedOrLocated(validModel.slice(0, at) + text + validModel.slice(at + deleted)),
  );
  fc.assert(property, { seed: 3, numRuns: 2000 });
});
