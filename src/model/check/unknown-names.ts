/**
 * The errors for an unknown name or function. Each guesses what the author meant, trying the most specific guess first.
 */
import { formatNames, quote, suggestion } from '../../util/text.js';
import { adviceOnFunction, adviceOnName } from '../advice.js';
import { adviceOnElements } from '../indexed/elements.js';
import { spellOutGreek } from '../syntax/greek.js';
import type { Token } from '../syntax/lexer.js';
import { failAt } from '../syntax/span.js';
import { CONSTANTS, FUNCTIONS } from './builtins.js';
import type { Names } from './names.js';

/** The longest first factor that is tried when a name is split in two. It bounds the search in a very long name. */
const MAX_FACTOR_LENGTH = 40;
/** A longer name is unlikely to be an increment such as `dL_t`. This is a heuristic. */
const MAX_INCREMENT_LENGTH = 7;

const withoutTimeSubscript = (name: string): string => name.replace(/_t$/, '');
const declaredNames = (names: Names): string[] => names.declarations.map(({ name }) => name);
const listedNoiseNames = (names: Names): string[] => (names.listedNoises ?? []).map(({ name }) => name);

function isKnown(name: string, names: Names): boolean {
  return (
    name === 't' || names.declaration(name) !== undefined || names.hasDifferential(name) || names.isImplicitNoise(name)
  );
}

/** Returns advice for something that exists but is used in the wrong way, such as an event or a function as a value. */
function adviceOnMisuse(name: string, names: Names): string | undefined {
  const elementAdvice = adviceOnElements(name, [...declaredNames(names), ...names.differentialNames]);
  if (elementAdvice) return elementAdvice;
  if (names.events.includes(name)) return `It is an event, so write count(${name}), first(${name}) or at(x, ${name}).`;
  const builtin = FUNCTIONS.get(name);
  if (builtin) return `To call the function, write ${name}(${builtin.usage}).`;
  // noises: [dB]
  if (name.startsWith('d') && listedNoiseNames(names).includes(name)) return 'List it under "noises" without the "d".';
  // X0 or X_0
  const state = /^(.+?)_?[0₀]$/.exec(name)?.[1];
  if (state && names.declaration(state)?.kind === 'state')
    return `For the initial value of ${state}, declare ${state}0 under "parameters", and give it under "initial".`;
  // W or W_t, where only dW exists
  const untimed = withoutTimeSubscript(name);
  if (untimed !== name && names.hasDifferential(`d${untimed}`)) return adviceOnUnknownName(untimed, names);
  if (names.hasDifferential(`d${name}`) || (names.isImplicitNoise(`d${name}`) && /^W\d*(_t)?$/.test(name)))
    return `Only its differential d${name} exists. To use its running total, add a state such as "dZ = d${name}". For white noise, write d${name}/dt.`;
  return undefined;
}

/** Returns advice for a noise that is not listed, such as `dL`, or for a product without its `*`, such as `sigmaS`. */
function adviceOnNoiseOrProduct(name: string, names: Names): string | undefined {
  if (names.listedNoises && name.startsWith('dW')) {
    const increments = listedNoiseNames(names).map((noise) => `d${noise}`);
    return `Add it to "noises", or use one listed there: ${formatNames(increments)}.`;
  }
  for (let length = Math.min(name.length - 1, MAX_FACTOR_LENGTH); length > 0; length--) {
    const left = name.slice(0, length);
    const right = name.slice(length);
    if (isKnown(left, names) && isKnown(right, names))
      return `To multiply, write ${left}*${right}. Otherwise declare it under "parameters".`;
  }
  const untimed = withoutTimeSubscript(name);
  if (/^d(\p{Lu}|[wzbq]([\d_]|$))/u.test(name) && untimed.length <= MAX_INCREMENT_LENGTH) {
    const process = untimed.slice(1);
    return (
      `If it is a Wiener increment, add the line "noises: [${formatNames([...listedNoiseNames(names), process])}]", with any other noises. ` +
      `Otherwise list ${process} under "jumps", or give it an equation.` +
      // `dB^H` has been read as `dBH`.
      (/^[BZ]_?H$/.test(process) ? ' sdegpu does not simulate fractional Brownian motion.' : '')
    );
  }
  // sigmadW, where sigma is not declared
  if (/.d(t|W.*)$/.test(name))
    return 'If it is a product, separate its factors with * and declare each. Pasting may have removed a "^" or a "/" from it.';
  return undefined;
}

/** Suggests the closest known spelling, or else declaring the name. */
function adviceOnSpelling(name: string, names: Names): string {
  const implicitNoise = names.listedNoises ? [] : ['dW'];
  const candidates = [...declaredNames(names), ...CONSTANTS.keys(), ...implicitNoise, ...names.differentialNames];
  const plainSpelling = spellOutGreek(withoutTimeSubscript(name));
  const subject = plainSpelling === name ? 'it' : plainSpelling;
  return suggestion(name, candidates, `Declare ${subject} under "parameters" or "define".`);
}

function adviceOnUnknownName(name: string, names: Names): string {
  return (
    adviceOnMisuse(name, names) ??
    adviceOnName(name) ??
    adviceOnNoiseOrProduct(name, names) ??
    adviceOnSpelling(name, names)
  );
}

/** Throws the error for a name that is neither declared nor built in. */
export function failUnknownName(token: Token, names: Names): never {
  if (token.isObservable) {
    failAt(
      token,
      `${quote(token.text)} is an observable, which has a value on each path. Here it can only be the argument of ` +
        'mean(), variance() or covariance().',
    );
  }
  failAt(token, `Unknown name ${quote(token.text)}. ${adviceOnUnknownName(token.text, names)}`);
}

/** Throws the error for a call `name(…)` in which the name is not a function. */
export function failUnknownFunction(token: Token, argumentCount: number, names: Names): never {
  const name = token.text;
  const kind = names.declaration(name)?.kind;
  if (kind && FUNCTIONS.has(name))
    failAt(token, `The ${kind} ${quote(name)} hides the function of that name. Rename it, or write * to multiply.`);
  // `W(t)` is a process of which only the differential exists, and not a function.
  if (!kind && (names.hasDifferential(`d${name}`) || /^W\d*$/.test(name))) failUnknownName(token, names);
  if (isKnown(name, names) || CONSTANTS.has(name)) {
    failAt(
      token,
      `${quote(name)} is not a function. To multiply, write * before the "(". For its value, write the name alone.`,
    );
  }
  let advice = adviceOnFunction(name, argumentCount);
  // `dL(t)` is an increment with a time argument.
  if (!advice && /^d[A-Zwz]/.test(name)) advice = adviceOnUnknownName(name, names);
  const tables = names.declarations.flatMap((declared) => (declared.kind === 'table' ? declared.name : []));
  advice ??= suggestion(
    name,
    [...tables, ...FUNCTIONS.keys()],
    `For a function of your own, put its formula under "define" and write ${name} alone. ` +
      `The built-in functions are ${[...FUNCTIONS.keys()].join(', ')}.`,
  );
  failAt(token, `Unknown function ${quote(name)}. ${advice}`);
}
