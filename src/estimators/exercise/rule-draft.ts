/**
 * An exercise rule while it is being learnt. It is corrected at one knot (the start, or an exercise date) at a time, by
 * a regression on one batch of paths together with the normal equations of the earlier batches.
 *
 * The normal equations take the noises' increments to have their expected squares and products. That is far from true
 * in a region with few paths, where a correction can overshoot. The poor hedge would then add noise to the gains for
 * all earlier dates, and the errors would grow from date to date. So the changes that a correction makes are measured
 * on the paths, and if their squares are c times those expected, it is divided by c. For a least-squares correction,
 * that is the step which leaves the smallest squared residuals.
 */
import type { DateRule, ExerciseRule, Region } from '../../compile/exercise/rule.js';
import { total } from '../../util/numbers.js';
import { fitRegion } from './fit-region.js';
import type { HistoryBatch } from './history-batch.js';
import {
  addCoefficients,
  addEquations,
  afterCorrection,
  expectedSquaredChanges,
  type NormalEquations,
} from './normal-equations.js';

/**
 * A correction is not measured in a region with this many paths for each coefficient. With n paths and p coefficients,
 * c differs from 1 by a small multiple of sqrt(p / n), and a correction does harm only if c is above 2.
 */
const AMPLE_PATHS_PER_COEFFICIENT = 256;

/** Rounds a region's coefficients to f32, so that a GPU and the CPU apply the same rule. */
const roundToF32 = (region: Region): Region => ({
  ...region,
  premium: region.premium.map(Math.fround),
  holdings: region.holdings.map((holding) => holding.map(Math.fround)),
});

export class RuleDraft {
  /** The rule at each knot. Until a knot has been regressed, it has the rule of the last date. */
  readonly dateRules: DateRule[];
  /** For each knot and region, the normal equations of the batches so far, for the residuals of the current rule. */
  private readonly equations: (NormalEquations[] | undefined)[] = [];

  constructor(private readonly rule: ExerciseRule) {
    this.dateRules = rule.knots.map(() => rule.lastDateRule);
  }

  /**
   * Corrects the rule at one knot with a batch of paths, and then takes the batch's gains back to that knot. For the
   * first batch, `firstGuess` gives the regions and the coefficients to start from.
   *
   * If the correction explains most of the residuals, the guess was poor, and the error of its hedge was the main
   * source of noise. Another regression, from the corrected coefficients, is then more accurate. The first batch has up
   * to `maxIterations` of them.
   */
  regress(batch: HistoryBatch, knot: number, firstGuess: () => DateRule, maxIterations: number): void {
    const earlier = this.equations[knot];
    if (!earlier) this.dateRules[knot] = firstGuess();
    let iterationsLeft = earlier ? 1 : maxIterations;
    let wasGuessPoor = true;
    while (wasGuessPoor && iterationsLeft-- > 0) wasGuessPoor = this.correct(batch, knot, earlier) > 1 / 2;
    if (knot > 0) batch.stepBack(knot, this.dateRules[knot]);
  }

  /** Makes one correction at a knot, and returns the fraction of the squared residuals that it explains. */
  private correct(batch: HistoryBatch, knot: number, earlier?: readonly NormalEquations[]): number {
    const { basis, knots } = this.rule;
    const { edges, regions: guesses } = this.dateRules[knot];
    const interval = knots[knot + 1] - knots[knot];
    const ofBatch = batch.normalEquations(knot, this.dateRules[knot]);
    const equations = earlier ? ofBatch.map((sums, i) => addEquations(sums, earlier[i])) : ofBatch;
    const corrections = guesses.map((guess, i) =>
      addCoefficients(fitRegion(basis, guess, equations[i], interval), guess, -1),
    );

    const amplePaths = AMPLE_PATHS_PER_COEFFICIENT * (basis.powers.length + basis.noises.length * basis.hedged);
    const doubtful = corrections.map((correction, i) =>
      equations[i].gram[0][0] < amplePaths ? correction : undefined,
    );
    const regions = batch.squaredChanges(knot, edges, doubtful).map((measured, i) => {
      const expected = expectedSquaredChanges(equations[i], corrections[i], interval);
      const excess = measured - expectedSquaredChanges(ofBatch[i], corrections[i], interval);
      return roundToF32(addCoefficients(guesses[i], corrections[i], excess > 0 ? expected / (expected + excess) : 1));
    });

    const remaining = regions.map((region, i) =>
      afterCorrection(equations[i], addCoefficients(region, guesses[i], -1), interval),
    );
    this.dateRules[knot] = { edges, regions };
    this.equations[knot] = remaining;
    const squaresOf = (all: readonly NormalEquations[]): number => total(all.map((sums) => sums.squaredResiduals));
    return 1 - squaresOf(remaining) / squaresOf(equations);
  }
}
