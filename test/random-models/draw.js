/**
 * Generates random models with exact answers. A model is determined by its number, which selects its family and seeds
 * the random choices. Changing the order or the count of those choices changes the models.
 *
 * A family is a function of `(random, time)` that returns `{ model, observables, sensitive }`. Each observable has its
 * expression as `text`, and a function `answers(parameters)`. That returns an exact answer (see oracle/answer.js) for
 * each output after the start, or undefined where none is known. `sensitive` lists the parameters with respect to which
 * the answers may be differentiated, and defaults to all of them.
 */
import { stringify } from 'yaml';
import { bounds } from './families/bounds.js';
import { bridges } from './families/bridges.js';
import { chains } from './families/chains.js';
import { events, walls } from './families/events.js';
import { extremes } from './families/extremes.js';
import { functionals } from './families/functionals.js';
import { jumps, rates } from './families/jumps.js';
import { clocks, diffusions } from './families/polynomial.js';
import { lattices } from './families/lattices.js';
import { powers } from './families/powers.js';
import { reactions } from './families/reactions.js';
import { stiffness } from './families/stiffness.js';
import { switches } from './families/switches.js';
import { variables } from './families/variables.js';
import { randomFor } from './random.js';
import { drawTime } from './time.js';

const FAMILY_FUNCTIONS = {
  diffusions,
  clocks,
  jumps,
  rates,
  chains,
  functionals,
  variables,
  powers,
  bridges,
  bounds,
  extremes,
  switches,
  lattices,
  stiffness,
  events,
  walls,
  reactions,
};
export const FAMILIES = Object.keys(FAMILY_FUNCTIONS);

/** With this many paths, the judge allows about 2% of a standard deviation in a mean, and 3% in a normal variance. */
const PATHS = 65_536;
/**
 * The path counts of the expensive families. Every method converges slowly on bridges and switches, so the number of
 * steps grows quickly with the number of paths. A lattice has many states.
 */
const FEWER_PATHS = { bridges: 16_384, switches: 16_384, lattices: 16_384 };

/** Returns the name of a model's family. The families take turns. */
export const familyOf = (number) => FAMILIES[number % FAMILIES.length];

/** Returns the derivative of each output's exact mean with respect to a parameter, by central differences. */
function meanDerivatives(answers, parameters, parameter) {
  const perturbation = 1e-5 * (Math.abs(parameters[parameter]) || 1);
  const [up, down] = [perturbation, -perturbation].map((change) =>
    answers({ ...parameters, [parameter]: parameters[parameter] + change }),
  );
  return up.map((answer, i) => answer && (answer.mean - down[i].mean) / (2 * perturbation));
}

/**
 * Returns model `number` as YAML, with the options for its run, its output `times`, and its exact answers as `truths`.
 * Passing `drawFamily` overrides the family that the number selects.
 */
export function draw(number, drawFamily = FAMILY_FUNCTIONS[familyOf(number)]) {
  const random = randomFor(number);
  const time = drawTime(random);
  const { model, observables, sensitive } = drawFamily(random, time);
  const { parameters } = model;

  const parameter = random.chance(0.2) && random.pick(...(sensitive ?? Object.keys(parameters)));
  const truths = observables.map(({ text, answers }) => ({
    name: text,
    answers: answers(parameters),
    slopes: parameter ? meanDerivatives(answers, parameters, parameter) : [],
  }));
  const hasQuantiles = truths.some(({ answers }) => answers.at(-1)?.quantile);
  // Each model has its own seed, so that the errors of different models are independent.
  const options = {
    paths: FEWER_PATHS[familyOf(number)] ?? PATHS,
    seed: number + 1,
    ...(parameter && { sensitivity: [parameter] }),
    ...(random.chance(0.12) && { antithetic: true }),
    ...(hasQuantiles && random.chance(0.4) && { quantiles: random.some(2, [0.01, 0.1, 0.5, 0.95]) }),
  };
  const yaml = stringify({ ...model, time: time.section, observe: truths.map(({ name }) => name) }, { lineWidth: 0 });
  return { number, family: familyOf(number), yaml, options, times: time.outputs, truths };
}
