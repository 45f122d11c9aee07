/** The `chains` family: birth-and-death chains with nonlinear rates. The exact laws come from the master equation. */
import { fromChance, fromLaw } from '../oracle/answer.js';
import { formulaIn } from '../oracle/formula.js';
import { evolve, range } from '../oracle/numerics.js';
import { perhapsChangeTime } from '../time.js';

/** The minimum number of Runge-Kutta steps over the span. */
const STEPS = 2048;

/**
 * The variants. The count X starts at `from` and stays between 0 and `maxCount`. The jump U has the rate `up` and adds
 * 1. The jump D has the rate `down` and subtracts `fall`, which defaults to 1.
 */
const CHAINS = {
  queue: (random) => ({ from: 0, maxCount: 6, up: 'a*(X < 6)', down: random.pick('b*(X > 0)', 'b*min(X, 2)') }),
  epidemic: () => ({ from: 2, maxCount: 12, up: 'a*X*(12 - X)/24', down: 'b*X/4' }),
  pairing: () => ({ from: 9, maxCount: 14, up: 'a*(X < 14)', down: 'b*X*(X - 1)/40', fall: 2 }),
  telegraph: () => ({ from: 0, maxCount: 1, up: 'a*(X == 0)', down: 'b*(X == 1)' }),
  feedback: () => ({ from: 1, maxCount: 10, up: 'if(X < 10, a*(0.5 + 3*X^2/(9 + X^2)), 0)', down: 'b*X/4' }),
};

/**
 * Returns the law of X at each output. Counts from `absorbingCount` up are absorbing, which gives the probability of
 * ever reaching that count.
 */
function masterEquation({ from, maxCount, up, down, fall = 1 }, parameters, time, clock, absorbingCount = Infinity) {
  const counts = range(maxCount + 1);
  const flows = (text, change) => {
    const rate = formulaIn('X', text, parameters);
    return counts
      .filter((x) => x < absorbingCount && rate(x))
      .flatMap((x) => [
        { row: x + change, column: x, value: rate(x), factor: 0 },
        { row: x, column: x, value: -rate(x), factor: 0 },
      ]);
  };
  const entries = [...flows(up, 1), ...flows(down, -fall)];
  const system = {
    entries,
    factorsAt: (t) => [clock?.at(t) ?? 1],
    cuts: clock?.cuts ?? [],
    longestStep: time.span / STEPS,
  };
  let probabilities = counts.map((x) => Number(x === from));
  return time.outputs.map((t, i) => {
    probabilities = evolve(system, probabilities, time.outputs[i - 1] ?? time.start, t);
    return counts.map((x) => [x, probabilities[x]]);
  });
}

export function chains(random, time) {
  const chain = random.pick(...Object.values(CHAINS))(random);
  const baseModel = {
    parameters: { a: time.rate(1, 12), b: time.rate(1, 12) },
    initial: { X: chain.from },
    jumps: { U: { rate: chain.up }, D: { rate: chain.down } },
    equations: [`dX = dU - ${chain.fall ? `${chain.fall}*` : ''}dD`],
  };
  const { model, clock } = perhapsChangeTime(random, 0.3, baseModel, time);
  const threshold = Math.min(chain.from + 2, chain.maxCount);
  const observeCount = (text) => ({
    text,
    answers: (p) => masterEquation(chain, p, time, clock).map((law) => fromLaw(law, formulaIn('X', text, p))),
  });
  const reached = {
    text: random.pick(`highest(X) >= ${threshold}`, `highest(X >= ${threshold})`, `highest(X == ${threshold})`),
    answers: (p) => masterEquation(chain, p, time, clock, threshold).map((law) => fromChance(law[threshold][1])),
  };
  return { model, observables: [observeCount('X'), ...random.some(1, [observeCount('X == 0'), reached])] };
}
