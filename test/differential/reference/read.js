/**
 * Reads a model for the reference integrator, without any of sdegpu's code. It accepts only what the grammar writes:
 * numeric parameters, equations that are sums of terms such as `(a - X)*dt`, and functionals that are not nested.
 * Expressions stay text, and `translate` turns them into JavaScript.
 */

const NAME = /(?<![\w.])[A-Za-z]\w*/g;
const FUNCTIONAL = /\b(integral|highest|lowest|average|total|at|count|first)\(/;
const MATH_FUNCTIONS = ['sqrt', 'exp', 'log', 'abs', 'sin', 'cos', 'tanh', 'min', 'max', 'floor'];
const KEYWORDS = {
  ...Object.fromEntries(MATH_FUNCTIONS.map((name) => [name, `Math.${name}`])),
  pi: 'Math.PI',
  if: 'choose',
  and: '&&',
  or: '||',
};

export const namesIn = (expression) => String(expression).match(NAME) ?? [];

/**
 * Translates an expression to JavaScript. `names` gives the code for the names that are not to be left as they are.
 * Squares and cubes become products, which are several times faster than powers.
 */
export function translate(expression, names) {
  const code = String(expression)
    .replace(/([\w.]+)\^([23])(?![\d.])/g, (_, base, power) => `(${Array(Number(power)).fill(base).join('*')})`)
    .replaceAll('^', '**')
    .replace(NAME, (name) => names[name] ?? KEYWORDS[name] ?? name);
  return `(+(${code}))`;
}

/** Returns the depth of brackets after each character of the text. */
function bracketDepths(text) {
  let depth = 0;
  return [...text].map((character) => (depth += Number('(['.includes(character)) - Number(')]'.includes(character))));
}

/** Splits the text at each separator that is outside all brackets. */
function splitOutsideBrackets(text, separator) {
  const at = bracketDepths(text).findIndex((depth, i) => depth === 0 && text.startsWith(separator, i));
  if (at < 0) return [text.trim()];
  return [text.slice(0, at).trim(), ...splitOutsideBrackets(text.slice(at + separator.length), separator)];
}

/** Returns the coefficients of the equations, as `terms[state][differential]`. The differential of time is `t`. */
function readTerms({ initial, equations }) {
  const terms = Object.fromEntries(Object.keys(initial).map((state) => [state, {}]));
  for (const equation of equations) {
    const [, state, rightSide] = equation.match(/^d(\w+) = (.*)$/);
    for (const term of splitOutsideBrackets(rightSide, ' + ')) {
      const [, coefficient = '1', differential] = term.match(/^(?:(.*)\*)?d(\w+)$/) ?? [];
      if (!differential || splitOutsideBrackets(coefficient, ' - ').length > 1) {
        throw new Error(`The reference needs terms like (a - X)*dt, joined by +, but found ${term}.`);
      }
      const earlier = terms[state][differential];
      terms[state][differential] = earlier ? `${earlier} + ${coefficient}` : coefficient;
    }
  }
  return terms;
}

/** Replaces each functional in an observable by a name, and appends `{ name, kind, operands }` to `functionals`. */
function extractFunctionals(expression, functionals) {
  const match = expression.match(FUNCTIONAL);
  if (!match) return expression;
  const open = match.index + match[1].length;
  const close = open + bracketDepths(expression.slice(open)).indexOf(0);
  const name = `functional${functionals.length}`;
  functionals.push({ name, kind: match[1], operands: splitOutsideBrackets(expression.slice(open + 1, close), ',') });
  return expression.slice(0, match.index) + name + extractFunctionals(expression.slice(close + 1), functionals);
}

/** Returns the rows of the Cholesky factor of the noises' correlation matrix. */
function choleskyFactor(noises, pairs) {
  const correlation = (a, b) => (a === b ? 1 : (pairs.find((pair) => pair.includes(a) && pair.includes(b))?.[2] ?? 0));
  const rows = noises.map(() => noises.map(() => 0));
  for (const [i, row] of rows.entries()) {
    for (let j = 0; j <= i; j++) {
      const rest = row.reduce((left, entry, k) => left - entry * rows[j][k], correlation(noises[i], noises[j]));
      row[j] = i === j ? Math.sqrt(rest) : rest / rows[j][j];
    }
  }
  return rows;
}

/**
 * Rewrites the noise in terms of independent Brownian motions. Returns, for each of them, its coefficient in the
 * equation of each state that it drives.
 */
function independentNoises(terms, pairs) {
  const noises = [...new Set(Object.values(terms).flatMap(Object.keys))].filter((name) => name.startsWith('W'));
  const factor = choleskyFactor(noises, pairs);
  return noises.map((_, j) => {
    const coefficients = Object.entries(terms).map(([state, own]) => [
      state,
      noises.flatMap((noise, i) => (own[noise] && factor[i][j] ? `(${factor[i][j]})*(${own[noise]})` : [])).join(' + '),
    ]);
    return Object.fromEntries(coefficients.filter(([, coefficient]) => coefficient));
  });
}

/** Rounds a time, so that 3 * 0.1 and 0.3 are the same instant. */
const instant = (time) => Number(time.toPrecision(12));

/** Returns the dates that a list or an interval stands for. */
function datesOf(schedule, end) {
  if (Array.isArray(schedule)) return schedule.map(instant);
  return Array.from({ length: Math.floor(instant(end / schedule)) }, (_, i) => instant((i + 1) * schedule));
}

const COMPARISON = /^([^<>()]+) ([<>])=? ([^<>()]+)$/;

/** Returns the expression that is positive or zero where a condition such as `X >= L` holds. */
function excessOf(condition) {
  const [, left, comparison, right] = condition.match(/^([^<>]+) ([<>])=? ([^<>]+)$/);
  return comparison === '>' ? `(${left}) - (${right})` : `(${right}) - (${left})`;
}

/** Returns the parts of a model, given as the object that its YAML stands for. */
export function readModel(model) {
  const { parameters = {}, initial, jumps = {}, correlation = [], time } = model;
  const end = time.end ?? time.at.at(-1);
  const terms = readTerms(model);
  const functionals = [];
  const observables = Object.values(model.observe).map((text) => extractFunctionals(text, functionals));
  const events = Object.entries(model.events ?? {}).map(([name, event]) => {
    const schedule = event.at ?? event.every;
    return { name, ...event, ...(schedule ? { dates: datesOf(schedule, end) } : { excess: excessOf(event.when) }) };
  });
  const noises = independentNoises(terms, correlation);
  const isSmooth = (expression) => !namesIn(expression).some((x) => noises.some((noise) => noise[x]));
  for (const functional of functionals) {
    const [first, second] = functional.operands;
    // Smooth paths can all pass a level at the same place in a step, so a quadrature's errors would not average out.
    if (functional.kind === 'integral' && COMPARISON.test(first) && isSmooth(first))
      Object.assign(functional, { kind: 'occupation', excess: excessOf(first) });
    if (['count', 'first'].includes(functional.kind)) functional.event = first;
    else if (events.some(({ name }) => name === second)) functional.event = second;
    else if (second) functional.dates = datesOf(JSON.parse(functional.kind === 'at' ? `[${second}]` : second), end);
  }
  return {
    isStratonovich: model.calculus === 'stratonovich',
    parameters,
    initial,
    terms,
    noises,
    jumps: Object.entries(jumps).map(([name, jump]) => ({ name, marks: {}, ...jump })),
    events,
    functionals,
    observables,
    outputs: [...new Set([...datesOf(time.at ?? time.every ?? end, end), instant(end)])],
  };
}
