/**
 * Arithmetic on polynomials in named variables, for generator.js. A polynomial is a Map from a monomial's key, such as
 * "X:2,Y:1", to its coefficient. The constant term has the empty key. `sqrt(p)` is treated as an extra variable, named
 * "√" followed by the text of p, until `withoutRoots` replaces its even powers.
 */

/** Returns the key of the monomial with the given exponent for each variable. */
const keyOf = (powers) =>
  Object.keys(powers)
    .filter((name) => powers[name])
    .sort()
    .map((name) => `${name}:${powers[name]}`)
    .join(',');

/** Returns the exponent of each variable in a monomial's key. */
export const powersOf = (key) =>
  Object.fromEntries((key ? key.split(',') : []).map((part) => part.split(':')).map(([name, n]) => [name, Number(n)]));

const monomial = (powers, coefficient = 1) => new Map([[keyOf(powers), coefficient]]);
export const constant = (value) => monomial({}, value);

export function add(...terms) {
  const result = new Map();
  for (const term of terms) for (const [key, value] of term) result.set(key, (result.get(key) ?? 0) + value);
  for (const [key, value] of result) if (!value) result.delete(key);
  return result;
}

/** Returns the sum of the polynomials that `change(powers, coefficient)` returns for the terms of `p`. */
const mapTerms = (p, change) => add(...[...p].flatMap(([key, value]) => change(powersOf(key), value)));

function multiplyTwo(p, q) {
  return mapTerms(p, (left, a) =>
    mapTerms(q, (right, b) => {
      for (const name in left) right[name] = (right[name] ?? 0) + left[name];
      return monomial(right, a * b);
    }),
  );
}

export const multiply = (...factors) => factors.reduce(multiplyTwo, constant(1));
export const power = (p, n) => multiply(...new Array(n).fill(p));
export const subtract = (p, q) => add(p, multiply(constant(-1), q));

/** Replaces each power name^n by the polynomial `replacement(name, n)`, or keeps it if that is undefined. */
export const replacePowers = (p, replacement) =>
  mapTerms(p, (powers, value) =>
    multiply(constant(value), ...Object.entries(powers).map(([v, n]) => replacement(v, n) ?? monomial({ [v]: n }))),
  );

/** Replaces each variable that `values` names by the polynomial given there. */
export const substitute = (p, values) => replacePowers(p, (name, n) => values[name] && power(values[name], n));

/** Returns the number that results from replacing each power name^n by `valueOfPower(name, n)`. */
export const evaluate = (p, valueOfPower) =>
  replacePowers(p, (name, n) => constant(valueOfPower(name, n))).get('') ?? 0;

/** Returns the polynomial under the root if the variable is a square root, and otherwise undefined. */
const radicand = (name, parameters) => (name.startsWith('√') ? parse(name.slice(1), parameters) : undefined);

/** Replaces each sqrt(q)^n by q^(n/2). Throws if a power is odd or negative. */
export const withoutRoots = (p, parameters) =>
  replacePowers(p, (name, n) => {
    const inner = radicand(name, parameters);
    if (inner && (n % 2 || n < 0)) throw new Error(`${name} to the power ${n} is not a polynomial.`);
    return inner && power(inner, n / 2);
  });

/** Returns the partial derivative with respect to `variable`, using the chain rule for square roots. */
export const derivative = (p, variable, parameters) =>
  mapTerms(p, (powers, value) =>
    Object.entries(powers).flatMap(([name, n]) => {
      if (name === variable) return monomial({ ...powers, [name]: n - 1 }, n * value);
      const inner = radicand(name, parameters);
      if (!inner) return [];
      return multiply(monomial({ ...powers, [name]: n - 2 }, (n * value) / 2), derivative(inner, variable, parameters));
    }),
  );

/**
 * Parses sums, products, integer powers, `sqrt` and division by a constant. Parameters are replaced by their values.
 */
export function parse(text, parameters = {}) {
  const tokens = String(text).match(/[\d.]+(e[-+]?\d+)?|\w+|\S/g);
  let position = 0;

  /** Consumes the next token if it is the given one, and returns whether it was. */
  function take(token) {
    if (tokens[position] !== token) return false;
    position++;
    return true;
  }

  function atom() {
    if (take('(')) {
      const inner = terms();
      take(')');
      return inner;
    }
    if (take('sqrt')) {
      const from = position;
      atom();
      return monomial({ [`√${tokens.slice(from, position).join('')}`]: 1 });
    }
    const token = tokens[position++];
    const value = parameters[token] ?? Number(token);
    return Number.isNaN(value) ? monomial({ [token]: 1 }) : constant(value);
  }
  function factor() {
    if (take('-')) return multiply(constant(-1), factor());
    const base = atom();
    return take('^') ? power(base, Number(tokens[position++])) : base;
  }
  function product() {
    for (let p = factor(); ;) {
      if (take('*')) p = multiply(p, factor());
      else if (take('/')) p = multiply(p, constant(1 / factor().get('')));
      else return p;
    }
  }
  function terms() {
    for (let p = product(); ;) {
      if (take('+')) p = add(p, product());
      else if (take('-')) p = subtract(p, product());
      else return p;
    }
  }

  const result = terms();
  if (position !== tokens.length) throw new Error(`${text} is not a polynomial.`);
  return result;
}
