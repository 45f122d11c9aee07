/**
 * The rule that decides when an `exercise()` takes its payoff, and the layout of the rule's numbers.
 *
 * At each date the rule estimates the premium: the value of waiting minus the payoff. It exercises if the payoff is
 * positive and the premium is negative. The premium is a polynomial in the rule's variables, with separate coefficients
 * for each of a few bands of the payoff. The compiled program reads the coefficients from a block of the job's data, so
 * a newly learnt rule needs no new kernel. `estimators/exercise/learn-rule.ts` learns them.
 */
import { functional as functionalNode, type Definition, type Instance } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import { topologicalOrder, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { upTo } from '../../util/numbers.js';
import { quote } from '../../util/text.js';
import { chooseBasis, monomial, type Basis } from './basis.js';

/**
 * The number of bands that positive payoffs are divided into. They are regions 1 to `BANDS`. Region 0 holds the paths
 * that are out of the money, which never exercise, so it serves only to reduce variance.
 */
export const BANDS = 4;
/** Standardised variables are clamped to this many standard deviations, so that no polynomial is extrapolated far. */
export const MAX_DEVIATIONS = 4;

/** The numbers of one region at one date. Each variable enters the polynomials as (value - centre) * scale. */
export interface Region {
  readonly centres: readonly number[];
  readonly scales: readonly number[];
  /** The coefficients of the basis functions in the premium. */
  readonly premium: readonly number[];
  /**
   * For each hedged noise, the coefficients of the amount of it that the hedge holds (see `auxiliary-programs.ts`). The
   * hedge is a control variate, which earns those amounts times the increments of the noises.
   */
  readonly holdings: readonly (readonly number[])[];
}

/** The numbers of the rule at one of its knots, which are the start time and the exercise dates. */
export interface DateRule {
  /** The payoffs that separate neighbouring bands, in increasing order. A payoff on an edge is in the lower band. */
  readonly edges: readonly number[];
  readonly regions: readonly Region[];
}

/** The rule at one point of a path, as expression graphs. */
export interface RuleEvaluation {
  readonly premium: Node;
  /** The amount of each hedged noise to hold. */
  readonly holdings: readonly Node[];
  /** 1 if the rule exercises at this point, provided that it is a date and the path has not exercised before. */
  readonly exercises: Node;
}

/** Names a call of `exercise()` by the first observable that contains it, or else by its line. */
function describeCall({ observables, functionals }: Definition, index: number): string {
  const user = observables.find(({ expression }) => topologicalOrder([expression]).includes(functionalNode(index)));
  return `the exercise() ${user ? `in ${quote(user.name)}` : `on line ${functionals[index].place.line}`}`;
}

/** The structure of the rule of one `exercise()`. It does not hold the learnt numbers, which belong to a job. */
export class ExerciseRule {
  /** The name of the rule's data block in `JobSpec.blocks`. */
  readonly name: string;
  /** The words by which a message names this `exercise()`. */
  readonly description: string;
  readonly payoff: Node;
  /** The expressions that the rule's polynomials are functions of. */
  readonly variables: readonly Node[];
  readonly basis: Basis;
  /** The start time, followed by the exercise dates after it. The data block has one `DateRule` for each. */
  readonly knots: readonly number[];
  /** True if the start time is itself an exercise date. */
  readonly startsOnDate: boolean;
  /** The rule at the last date, which exercises whenever the payoff is positive. */
  readonly lastDateRule: DateRule;
  /** The length of a flattened `DateRule`. */
  readonly numbersPerDate: number;
  /** The data block that compiled programs read the rule's numbers from. */
  readonly block: Node;
  private readonly numbersPerRegion: number;

  /** `functional` is the index of the `exercise()` among the model's functionals. */
  constructor(
    { definition, times, fixings }: Instance,
    readonly functional: number,
  ) {
    this.name = `rule-${functional}`;
    this.description = describeCall(definition, functional);
    this.payoff = definition.functionals[functional].argument;
    const { variables, ...basis } = chooseBasis(definition, this.payoff);
    this.variables = variables;
    this.basis = basis;

    const dates = fixings[functional];
    this.startsOnDate = dates[0] === times[0];
    this.knots = [times[0], ...dates.slice(this.startsOnDate ? 1 : 0)];
    // A region has a centre and a scale for each variable, the premium's coefficients, and those of the holdings. A
    // date has the BANDS - 1 edges, and then BANDS + 1 regions.
    this.numbersPerRegion = 2 * variables.length + basis.powers.length + basis.noises.length * basis.hedged;
    this.numbersPerDate = BANDS - 1 + (BANDS + 1) * this.numbersPerRegion;
    this.lastDateRule = this.withConstantPremium(-1);
    this.block = suppliedData(this.name, this.defaultNumbers());
  }

  /** Returns the numbers that a job uses if it has no learnt rule. They make it wait until the last date. */
  defaultNumbers(): number[] {
    const waitNumbers = flattenDateRule(this.withConstantPremium(1));
    const lastNumbers = flattenDateRule(this.lastDateRule);
    return this.knots.flatMap((_, knot) => (knot < this.knots.length - 1 ? waitNumbers : lastNumbers));
  }

  /**
   * Builds the graphs of the rule at the knot with the index `knot`, for given values of the payoff and the variables.
   * `estimators/exercise/region-polynomials.ts` evaluates the same formulas on the host.
   */
  evaluate(knot: Node, payoff: Node, variables: readonly Node[]): RuleEvaluation {
    const { powers, noises, hedged } = this.basis;
    const dateStart = g.mul(knot, this.numbersPerDate);
    const isPayoffAbove = (edge: g.Operand): Node => g.lt(edge, payoff);
    const edges = upTo(BANDS - 1).map((i) => read(this.block, g.add(dateStart, i)));
    const region = g.add(isPayoffAbove(0), ...edges.map(isPayoffAbove));

    // The region's numbers are read one after another, in the order of `flattenDateRule`. The edges come before them.
    const regionStart = g.add(dateStart, g.mul(region, this.numbersPerRegion));
    let offset = edges.length;
    const readNext = (): Node => read(this.block, g.add(regionStart, offset++));
    const centred = variables.map((variable) => g.sub(variable, readNext()));
    const standardised = centred.map((x) => g.max(g.min(g.mul(x, readNext()), MAX_DEVIATIONS), -MAX_DEVIATIONS));
    const readPolynomial = (terms: number): Node =>
      g.add(...powers.slice(0, terms).map((exponents) => g.mul(readNext(), monomial(exponents, standardised))));
    const premium = readPolynomial(powers.length);
    const holdings = noises.map(() => readPolynomial(hedged));
    return { premium, holdings, exercises: g.and(isPayoffAbove(0), g.lt(premium, 0)) };
  }

  /** Returns a rule for one date that has the same premium everywhere, and no hedge. */
  private withConstantPremium(premium: number): DateRule {
    const { powers, noises, hedged } = this.basis;
    const zeros = (length: number): number[] => upTo(length).fill(0);
    const region = {
      centres: zeros(this.variables.length),
      scales: zeros(this.variables.length),
      premium: [premium, ...zeros(powers.length - 1)],
      holdings: noises.map(() => zeros(hedged)),
    };
    return { edges: zeros(BANDS - 1), regions: upTo(BANDS + 1).map(() => region) };
  }
}

/** Returns the numbers of one date in the order in which `ExerciseRule.evaluate` reads them. */
export const flattenDateRule = ({ edges, regions }: DateRule): number[] => [
  ...edges,
  ...regions.flatMap(({ centres, scales, premium, holdings }) => [centres, scales, premium, ...holdings].flat()),
];

/** Returns a rule for each `exercise()` of a model. Where calls are nested, the inner ones come first. */
export const exerciseRulesOf = (instance: Instance): ExerciseRule[] =>
  once(instance, 'rules', () =>
    instance.definition.functionals.flatMap(({ kind }, index) =>
      kind === 'exercise' ? new ExerciseRule(instance, index) : [],
    ),
  );
