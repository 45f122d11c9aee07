/**
 * Advice for error messages about an unknown name, function or key. It recognises words that people bring from books
 * and from other programs, such as `randn` or `tspan`, and says what to write in a model instead.
 */

/** Each row has a pattern for the word that was typed, and the advice for it. The first matching row is used. */
type AdviceTable = readonly (readonly [typed: RegExp, advice: string])[];

const findAdvice = (table: AdviceTable, word: string): string | undefined =>
  table.find(([typed]) => typed.test(word))?.[1];

const NAME_ADVICE: AdviceTable = [
  [/^T$/, 'For the present time, write t. For a maturity or a period, declare T under "parameters".'],
  [/^(time|Time)$/, 'The time is called t.'],
  [/^(Δt|δt|Δ_t|[Dd]elta_?t|dT|DT)$/, 'Write dt; the solver chooses the steps.'],
  [/^(PI|Pi|M_PI)$/, 'Write pi.'],
  [/^(true|false)$/i, 'Write 1 for true and 0 for false.'],
  [/^(inf|infinity)$/i, 'Only a bound can be infinite, and is written .inf.'],
  [/^(then|else)$/, 'Write if(condition, a, b).'],
  // These remain of \theta, \rho, \tau and \frac when \t, \r and \f are read as escapes.
  [
    /^(heta|ho|au|rac)$/,
    'The backslash of a LaTeX command was read as an escape. Put LaTeX in single quotes, or in String.raw.',
  ],
];

const WHITE_NOISE = /^(xi|eta|zeta|ξ|η|ζ|Γ|Gamma|ε|ϵ|epsilon|noise)(_?\d)?(_t)?$/;

/** Returns whether a name is one that physicists use for white noise, such as `xi`, `η_1` or `ξ_t`. */
export const isWhiteNoiseName = (name: string): boolean => WHITE_NOISE.test(name);

const adviceOnWhiteNoise = (name: string): string =>
  `If it is white noise of unit strength, add the line "noises: [${name.replace(/_t$/, '')}]" and write the equation for dX/dt. Alternatively, write dW in place of its product with dt.`;

const FUNCTION_ADVICE: AdviceTable = [
  [/^(Phi|Φ|pnorm|cdf|ndtr|normsdist|norm_cdf)$/i, 'For the normal distribution function, write normcdf(x).'],
  [/^(dnorm|pdf|φ|ϕ)$/, 'For the normal density, write normpdf(x).'],
  [
    /^(randn?|random|rnorm|gauss(ian)?|normrnd)$/i,
    'Write dW for the noise of an equation, or normal(mean, sd) for a random initial value.',
  ],
  [/^(U|unif|runif)$/, 'For a random initial value or a mark, write uniform(low, high).'],
  [/^(Poisson|Poi|Pois)$/i, 'Declare a jump process, as "jumps: {N: {rate: 2}}", and write dN.'],
  [
    /^(E|mean|Var|var|variance|covariance|std)$/,
    'Write the quantity alone: a run reports its mean and variance. For a mean over time, write average(x). Under "derive", write mean(a), variance(a) or covariance(a, b) of observables.',
  ],
  [
    /^(H|Θ|Theta|heaviside|step|I|ind|indicator)$/,
    'A condition has the value 1 or 0, so write (x > 0) for a step function.',
  ],
  [
    /^(δ|delta|dirac)$/,
    'For an impulse at one instant, add an event, such as "events: {kick: {at: [0.5], set: {X: X + 1}}}".',
  ],
  [/^(where|ifelse|iif|iff|piecewise)$/i, 'Write if(condition, a, b).'],
  [/^(maximum|fmax|pmax|relu|pos)$/i, 'Write max(a, b).'],
  [/^(minimum|fmin|pmin)$/i, 'Write min(a, b).'],
  [/^(sup|cummax)$/, 'For the largest value along a path, write highest(x).'],
  [/^(inf|cummin)$/, 'For the smallest value along a path, write lowest(x).'],
  [/^(int|cumsum)$/, 'For an integral over time, write integral(x); for a whole number, floor(x).'],
  [/^clip$/, 'Write clamp(x, low, high).'],
  [/^power$/i, 'Write base^exponent.'],
  [/^(lg|log2|log_2)$/, 'Write log10(x), or log(x)/log(2).'],
  [/^erfc$/, 'Write 2*normcdf(-sqrt(2)*x).'],
  [/^(cot|coth)$/, 'Divide by tan(x) or tanh(x).'],
];

const OUTPUT_SPACING_ADVICE =
  'The time between outputs is "every". The solver chooses its own steps, unless a run is given --step.';

/**
 * Each row has a pattern for the key that was typed, and a key `meant`. A row applies only in a map where `meant` is
 * valid. A row without advice suggests that key, as "Did you mean …?". In a row with advice, `meant` only selects the
 * map: the row for `seed` and `paths` names `equations` so that it applies at the top level of a model.
 */
const KEY_ADVICE: readonly (readonly [typed: RegExp, meant: string, advice?: string])[] = [
  [/^(dt|h|step|delta|Δt|interval|time_?step|step_?size)$/i, 'every', OUTPUT_SPACING_ADVICE],
  [
    /^(n|steps|n_?steps|points|outputs)$/i,
    'every',
    `${OUTPUT_SPACING_ADVICE} For 100 outputs up to 1, write "every: 1/100".`,
  ],
  [/^(T|to|t1|tf|stop|until|final|t_?(end|max|final)|horizon|maturity|duration)$/i, 'end'],
  [/^(t0|from|begin|t_?(start|min))$/i, 'start'],
  [/^(times|dates|saveat)$/i, 'at'],
  [/^(params?|constants|coefficients)$/i, 'parameters'],
  [/^(init|ics?|[xuy]0|states|variables|initial_?(values?|conditions?))$/i, 'initial'],
  [/^(sdes?|eqs?|dynamics|system|model)$/i, 'equations'],
  [/^(drift|diffusion)$/i, 'equations', 'Write the whole equation under "equations", like "- dX = -X*dt + dW".'],
  [/^(outputs?|payoffs?|observables?|measure)$/i, 'observe'],
  [/^(definitions?|functions|let|where)$/i, 'define'],
  [/^(T|t_?span|end|dt|horizon|maturity)$/i, 'time', 'Times go under "time", as in "time: {end: 1, every: 0.1}".'],
  [
    /^(n?_?paths|seed|method|tol|step|backend)$/i,
    'equations',
    'This is a setting of a run, not part of the model. Give it as a flag or an option, such as --paths 1e6.',
  ],
  [/^(lambda|λ|intensity|propensity)$/i, 'rate'],
];

/** Returns advice for an unknown name, such as `T` or `PI`, if there is any. */
export function adviceOnName(name: string): string | undefined {
  const advice = findAdvice(NAME_ADVICE, name);
  if (advice) return advice;
  // Without the time subscript, `xi` is more likely to be an undeclared parameter.
  return isWhiteNoiseName(name) && name.endsWith('_t') ? adviceOnWhiteNoise(name) : undefined;
}

/** Returns advice for a call of an unknown function, such as `randn()` or `clip(x, 0, 1)`, if there is any. */
export function adviceOnFunction(name: string, argumentCount: number): string | undefined {
  // N(0, 1) is a normal distribution, whereas N(x) is its distribution function.
  if (/^(N|𝒩|Normal)$/.test(name) && argumentCount !== 1)
    return 'For a random initial value or a mark, write normal(mean, sd), with the standard deviation and not the variance. The noise of an equation is dW.';
  if (isWhiteNoiseName(name)) return adviceOnWhiteNoise(name);
  return findAdvice(FUNCTION_ADVICE, name === 'N' ? 'Phi' : name);
}

/** Returns advice for an unknown key, such as `params`, in a map that accepts `validKeys`, if there is any. */
export function adviceOnKey(name: string, validKeys: readonly string[]): string | undefined {
  const row = KEY_ADVICE.find(([typed, meant]) => validKeys.includes(meant) && typed.test(name));
  if (!row) return undefined;
  const [, meant, advice] = row;
  return advice ?? `Did you mean "${meant}"?`;
}
