/** Formulas that are 0/0 at a point, each with a way to compute it that shares nothing with the code under test. */
import { model } from '../model/support.js';
import { range } from './statistics.js';

/** Returns the graph of an observable of the states X and Y. */
export const graphOf = (text: string, parameters = '{}') =>
  model({ parameters, initial: '{X: 0, Y: 0}', equations: '[dX = dW, dY = dW]', observe: `{f: "${text}"}` })
    .observables[0].expression;

const factorial = (n: number): number => (n < 2 ? 1 : n * factorial(n - 1));
/** Sums 60 terms of a power series, which is accurate for the arguments used here. */
const series = (x: number, coefficient: (k: number) => number): number =>
  range(60).reduceRight((sum, k) => sum * x + coefficient(k), 0);
const ratio = (f: (x: number) => number, x: number, limit = 1): number => (x === 0 ? limit : f(x) / x);
const exprel = (x: number): number => ratio(Math.expm1, x);
const sinc = (x: number): number => ratio(Math.sin, x);
const alpha = (x: number): number => 1 / exprel(-(x + 40) / 10);
/** The variance of the integral of an Ornstein-Uhlenbeck process with the rate x, at t = 1. */
const integratedVariance = (x: number): number => series(-x, (k) => (2 ** (k + 2) - 2) / factorial(k + 3));

/** Each row has a formula, its singular point in X, the scale on which it varies, and its value where Y is 1.5. */
export const LIMITS: readonly (readonly [text: string, point: number, scale: number, value: (x: number) => number])[] =
  [
    ['0.1*(X + 40)/(1 - exp(-(X + 40)/10))', -40, 10, alpha],
    ['(0.1*X + 4)/(1 - exp(-0.1*X - 4))', -40, 10, alpha],
    ['-(40 + X)*0.1*(exp(-X/10)*exp(-4) - 1)^-1', -40, 10, alpha],
    ['1/(1 - 1/exp(X/10 + 4))*(X + 40)/10', -40, 10, alpha],
    ['(X + 40)/10*exp(X/10)/(exp(X/10) - exp(-4))', -40, 10, alpha],
    ['0.01*(X + 55)/(1 - exp(-0.1*X - 5.5))', -55, 10, (x) => 0.1 / exprel(-(x + 55) / 10)],
    ['(2.5 - 0.1*X)/expm1(2.5 - 0.1*X)', 25, 10, (x) => 1 / exprel(2.5 - 0.1 * x)],
    ['X*(Y - 20*exp(-X/13))/(1 - exp(-X/13))', 0, 5, (x) => (13 * (1.5 - 20 * Math.exp(-x / 13))) / exprel(-x / 13)],
    ['X*(Y/(1 - exp(-X)) + 2/(exp(X) - 1))', 0, 1, (x) => 1.5 / exprel(-x) + 2 / exprel(x)],
    ['3*X*Y/(exp(Y*X) - 1)', 0, 1, (x) => 3 / exprel(1.5 * x)],
    ['(1 - exp(-X*Y))/X', 0, 1, (x) => 1.5 * exprel(-1.5 * x)],
    ['(exp(-X) - exp(-Y))/(Y - X)', 1.5, 1, (x) => Math.exp(-1.5) * exprel(1.5 - x)],
    ['(Y^X - 1)/X', 0, 2, (x) => Math.log(1.5) * exprel(x * Math.log(1.5))],
    ['X/(2^X - 1)', 0, 1, (x) => 1 / (Math.LN2 * exprel(x * Math.LN2))],
    ['X/(exp(X) - exp(-X))', 0, 1, (x) => 0.5 / ratio(Math.sinh, x)],
    ['sin(X)/X', 0, 1, sinc],
    ['sin(pi*X)/(1 - X)', 1, 0.25, (x) => Math.PI * sinc(Math.PI * (x - 1))],
    ['X/tanh(X)', 0, 1, (x) => 1 / ratio(Math.tanh, x)],
    ['tan(X)/X', 0, 0.5, (x) => ratio(Math.tan, x)],
    ['atan(X)/asin(X)', 0, 0.25, (x) => ratio(Math.atan, x) / ratio(Math.asin, x)],
    ['erf(X)/X', 0, 0.7, (x) => series(-x * x, (k) => 2 / (Math.sqrt(Math.PI) * factorial(k) * (2 * k + 1)))],
    ['(X - Y)/log(X/Y)', 1.5, 0.5, (x) => 1.5 / ratio(Math.log1p, (x - 1.5) / 1.5)],
    ['(sqrt(1 + X) - 1)/X', 0, 0.3, (x) => 1 / (Math.sqrt(1 + x) + 1)],
    ['(X - 1)/(X^2 - 1)', 1, 0.5, (x) => 1 / (x + 1)],
    ['(1 - cos(X))/X^2', 0, 1, (x) => sinc(x / 2) ** 2 / 2],
    ['X^2*exp(X)/(exp(X) - 1)^2', 0, 1, (x) => Math.exp(x) / exprel(x) ** 2],
    ['(1 - (1 - exp(-X))/X)/X', 0, 1, (x) => series(-x, (k) => 1 / factorial(k + 2))],
    ['1/X - 1/(exp(X) - 1)', 0, 1, (x) => series(x, (k) => 1 / factorial(k + 2)) / exprel(x)],
    [
      '1 + 1/tanh(X) - 1/X',
      0,
      1,
      (x) => 1 + (x * series(x * x, (k) => (2 * k + 2) / factorial(2 * k + 3))) / ratio(Math.sinh, x),
    ],
    ['(1 + 2/X*exp(-X) - 1/(2*X)*exp(-2*X) - 3/(2*X))/X^2', 0, 1, integratedVariance],
    ['(1 - 2*(1 - exp(-X))/X + (1 - exp(-2*X))/(2*X))/X^2', 0, 1, integratedVariance],
  ];

/** Returns arguments at the point, very near it, and on both sides of where its patch ends. They are exact in f32. */
export function argumentsAround(point: number, scale: number): number[] {
  const offsets = [0, 1e-12, 1e-7, 1e-5, 1e-3, 0.03, ...range(20).map((i) => (i + 1) / 10)];
  return offsets.flatMap((offset) => [offset, -offset]).map((offset) => Math.fround(point + scale * offset));
}

/** Returns the first and the second derivative by central differences, extrapolated to order 4. */
export function differences(f: (x: number) => number, x: number, scale: number): [first: number, second: number] {
  const h = 2 ** Math.round(Math.log2(scale / 256));
  const [m2, m1, centre, p1, p2] = [-2, -1, 0, 1, 2].map((k) => f(x + k * h));
  return [(8 * (p1 - m1) - (p2 - m2)) / (12 * h), (16 * (p1 + m1) - (p2 + m2) - 30 * centre) / (12 * h * h)];
}
