/**
 * The rule of an `exercise`: at each date, what waiting is worth beyond the payoff, as a polynomial in each of a few
 * bands of the payoff. Its numbers are a block of a job's data, so a new rule needs no new kernel.
 */
import type { Instance } from '../../model/definition.js';
import * as g from '../../symbolic/build.js';
import { read, suppliedData } from '../../symbolic/data.js';
import type { Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { upTo } from '../../util/numbers.js';
import { chooseBasis, monomial, type Basis } from './basis.js';

/** Of paths in the money. Region 0 holds the others, where only the hedge is of use. */
export const BANDS = 4;
/** Beyond this many standard deviations from its region's centre, a polynomial is held flat. */
const REACH = 4;

/** The numbers of one region at one knot. A variable enters as (value - centre) * scale. */
export interface Region {
  readonly centres: readonly number[];
  readonly scales: readonly number[];
  /** Coefficients of the basis: for what waiting adds to the payoff, and for the holding of each noise. */
  readonly premium: readonly number[];
  readonly holdings: readonly (readonly number[])[];
}

/** The numbers of one knot. */
export interface DateRule {
  /** The payoffs that each band but the first lies above. */
  readonly edges: readonly number[];
  readonly regions: readonly Region[];
}

/** The rule at one point of a path, as graphs. */
export interface RuleEvaluation {
  readonly region: Node;
  readonly standardised: readonly Node[];
  readonly premium: Node;
  readonly holdings: readonly Node[];
  /** Whether the right is used there, if that is a date and it has not been used yet. */
  readonly exercises: Node;
}

export class ExerciseRule {
  /** That of its block, in a job's `blocks`. */
  readonly name: string;
  readonly payoff: Node;
  readonly variables: readonly Node[];
  readonly basis: Basis;
  /** The start, and the dates after it. */
  readonly knots: readonly number[];
  readonly startsOnDate: boolean;
  /** The stage that uses the right wherever the payoff is positive. */
  readonly lastDateRule: DateRule;
  readonly numbersPerDate: number;
  private readonly regionSize: number;
  private readonly block: Node;

  constructor(
    { definition, times, fixings }: Instance,
    readonly functional: number,
  ) {
    const { variables, ...basis } = chooseBasis(
      definition,
      (this.payoff = definition.functionals[functional].argument),
    );
    [this.name, this.variables, this.basis] = [`rule-${functional}`, variables, basis];
    this.startsOnDate = fixings[functional][0] === times[0];
    this.knots = [times[0], ...fixings[functional].slice(Number(this.startsOnDate))];
    this.regionSize = 2 * variables.length + basis.powers.length + basis.noises.length * basis.hedged;
    this.numbersPerDate = BANDS - 1 + (BANDS + 1) * this.regionSize;
    this.lastDateRule = this.constant(-1);
    this.block = suppliedData(this.name, this.defaultNumbers());
  }

  /** What a job without a rule does: it waits for the last date. */
  defaultNumbers(): number[] {
    const [waiting, last] = [this.constant(1), this.lastDateRule].map(flattenDateRule);
    return this.knots.flatMap((_, knot) => (knot < this.knots.length - 1 ? waiting : last));
  }

  evaluate(knot: Node, payoff: Node, variables: readonly Node[]): RuleEvaluation {
    const { powers, noises, hedged } = this.basis;
    const stage = g.mul(knot, this.numbersPerDate);
    const isAbove = (edge: g.Operand): Node => g.lt(edge, payoff);
    const edges = upTo(BANDS - 1).map((i) => read(this.block, g.add(stage, i)));
    const region = g.add(isAbove(0), ...edges.map(isAbove));
    const first = g.add(stage, g.mul(region, this.regionSize));
    let position = BANDS - 1;
    const next = (): Node => read(this.block, g.add(first, position++));
    const centred = variables.map((variable) => g.sub(variable, next()));
    const standardised = centred.map((offset) => g.max(g.min(g.mul(offset, next()), REACH), -REACH));
    const polynomial = (terms: number): Node =>
      g.add(...powers.slice(0, terms).map((own) => g.mul(next(), monomial(own, standardised))));
    const premium = polynomial(powers.length);
    const holdings = noises.map(() => polynomial(hedged));
    return { region, standardised, premium, holdings, exercises: g.and(isAbove(0), g.lt(premium, 0)) };
  }

  private constant(premium: number): DateRule {
    const { powers, noises, hedged } = this.basis;
    const zeros = (length: number): number[] => upTo(length).fill(0);
    const region = {
      ...{ centres: zeros(this.variables.length), scales: zeros(this.variables.length) },
      ...{ premium: zeros(powers.length).with(0, premium), holdings: noises.map(() => zeros(hedged)) },
    };
    return { edges: zeros(BANDS - 1), regions: upTo(BANDS + 1).map(() => region) };
  }
}

/** In the order in which `Rule.at` reads them. */
export const flattenDateRule = ({ edges, regions }: DateRule): number[] => [
  ...edges,
  ...regions.flatMap(({ centres, scales, premium, holdings }) => [centres, scales, premium, ...holdings].flat()),
];

/** One for each `exercise` of a model; inner ones first. */
export const exerciseRulesOf = (instance: Instance): ExerciseRule[] =>
  once(instance, 'rules', () =>
    instance.definition.functionals.flatMap(({ kind }, i) =>
      kind === 'exercise' ? new ExerciseRule(instance, i) : [],
    ),
  );
