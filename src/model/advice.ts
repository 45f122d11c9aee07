/** What people mean by the words that they bring from books and from other programs. */

type Table = readonly (readonly [typed: RegExp, advice: string])[];

const lookUp = (table: Table, word: string): string | undefined => table.find(([typed]) => typed.test(word))?.[1];

const NAMES: Table = [
  [/^T$/, 'For the present time, write t. For a maturity or a period, declare T under "parameters".'],
  [/^(time|Time)$/, 'The time is called t.'],
  [/^(Δt|δt|Δ_t|[Dd]elta_?t|dT|DT)$/, 'Write dt; the solver chooses the steps.'],
  [/^(PI|Pi|M_PI)$/, 'Write pi.'],
  [/^(true|false)$/i, 'Write 1 for true and 0 for false.'],
  [/^(inf|infinity)$/i, 'Only a bound can be infinite, and is written .inf.'],
  [/^(then|else)$/, 'Write if(condition, a, b).'],
  [
    /^(heta|ho|au|rac)$/,
    'A backslash before it was taken for an escape. Put LaTeX in single quotes, or in String.raw.',
  ],
];

const WHITE_NOISE = /^(xi|eta|zeta|ξ|η|ζ|Γ|Gamma|ε|ϵ|epsilon|noise)(_?\d)?(_t)?$/;
export const isWhiteNoiseName = (name: string): boolean => WHITE_NOISE.test(name);
const asWiener = (name: string): string =>
  `If it is white noise of unit strength, add the line "noises: [${name.replace(/_t$/, '')}]" and write the equation for dX/dt; or else write dW for it times dt.`;

const FUNCTIONS: Table = [
  [/^(Phi|Φ|pnorm|cdf|ndtr|normsdist|norm_cdf)$/i, 'For the normal distribution function, write normcdf(x).'],
  [/^(dnorm|pdf|φ|ϕ)$/, 'For the normal density, write normpdf(x).'],
  [
    /^(randn?|random|rnorm|gauss(ian)?|normrnd)$/i,
    'Write dW for the noise of an equation, or normal(mean, sd) for a random start.',
  ],
  [/^(U|unif|runif)$/, 'For a random start or a mark, write uniform(low, high).'],
  [/^(Poisson|Poi|Pois)$/i, 'Declare a jump process, as "jumps: {N: {rate: 2}}", and write dN.'],
  [
    /^(E|mean|Var|var|std)$/,
    'Write the quantity alone: a run reports its mean and variance. For a mean over time, write average(x).',
  ],
  [/^(H|Θ|Theta|heaviside|step|I|ind|indicator)$/, 'A condition is worth 1 or 0, so write (x > 0) for a step.'],
  [
    /^(δ|delta|dirac)$/,
    'For a kick at an instant, add an event, such as "events: {kick: {at: [0.5], set: {X: X + 1}}}".',
  ],
  [/^(where|ifelse|iif|iff|piecewise)$/i, 'Write if(condition, a, b).'],
  [/^(maximum|fmax|pmax|relu|pos)$/i, 'Write max(a, b).'],
  [/^(minimum|fmin|pmin)$/i, 'Write min(a, b).'],
  [/^(sup|cummax)$/, 'For the largest value along a path, write highest(x).'],
  [/^(inf|cummin)$/, 'For the least value along a path, write lowest(x).'],
  [/^(int|cumsum)$/, 'For an integral over time, write integral(x); for a whole number, floor(x).'],
  [/^clip$/, 'Write clamp(x, low, high).'],
  [/^power$/i, 'Write base^exponent.'],
  [/^(lg|log2|log_2)$/, 'Write log10(x), or log(x)/log(2).'],
  [/^erfc$/, 'Write 2*normcdf(-sqrt(2)*x).'],
  [/^(cot|coth)$/, 'Divide by tan(x) or tanh(x).'],
];

const SPACING = 'The time between outputs is "every". The solver chooses its own steps, unless a run is given --step.';

/** Each applies only where the key that it leads to is known. */
const KEYS: readonly (readonly [typed: RegExp, meant: string, advice?: string])[] = [
  [/^(dt|h|step|delta|Δt|interval|time_?step|step_?size)$/i, 'every', SPACING],
  [/^(n|steps|n_?steps|points|outputs)$/i, 'every', `${SPACING} For 100 outputs up to 1, write "every: 1/100".`],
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
    'That belongs to a run, and not to the model: give it as a flag or an option, such as --paths 1e6.',
  ],
  [/^(lambda|λ|intensity|propensity)$/i, 'rate'],
];

export const adviceOnName = (name: string): string | undefined =>
  lookUp(NAMES, name) ?? (WHITE_NOISE.test(name) && name.endsWith('_t') ? asWiener(name) : undefined);

/** `count` is the number of its arguments. */
export function adviceOnFunction(name: string, count: number): string | undefined {
  if (/^(N|𝒩|Normal)$/.test(name) && count !== 1)
    return 'For a random start or a mark, write normal(mean, sd), with the standard deviation and not the variance. The noise of an equation is dW.';
  if (WHITE_NOISE.test(name)) return asWiener(name);
  return lookUp(FUNCTIONS, name === 'N' ? 'Phi' : name);
}

export function adviceOnKey(name: string, known: readonly string[]): string | undefined {
  const found = KEYS.find(([typed, meant]) => known.includes(meant) && typed.test(name));
  return found && (found[2] ?? `Did you mean "${found[1]}"?`);
}
