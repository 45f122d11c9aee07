/**
 * Keeps what the counts of a histogram cannot tell: the smallest and the largest value, and the value that most of the
 * paths in each bin share. `atoms.ts` finds the point masses of a distribution from these.
 *
 * The shared value comes from Boyer and Moore's majority vote. Each bin has a candidate and its lead. An equal value
 * adds one to the lead, any other takes one away, and a candidate without a lead is replaced. At least `lead` of the
 * voters then equal the candidate, and a value that more than half of them share is always the candidate. Two votes
 * combine by the same rule, so they merge across threads, shards and checkpoints.
 *
 * There is one histogram for each observable at each output time. All values are standardised, as
 * (value - shift) / unit. Both arrays count the paths that they cover, which may be fewer than the histogram has: a GPU
 * lets only some paths vote, and files from releases up to 0.2.0 have neither array.
 */
import { binOf, BINS } from './bins.js';

/** The key in `Sums.terms` of the smallest value, the largest value and the number of paths of each histogram. */
export const RANGES = 'bin-ranges';
/** The key in `Sums.terms` of the candidate, its lead and the number of voters of each bin. */
export const VOTES = 'bin-votes';
/** Each range and each vote is a record of three numbers. The last is its number of paths, so zeros mean "empty". */
export const RECORD_LENGTH = 3;

/**
 * Votes take three times the memory of the counts. With this many histograms the two together take 330 MB, as the
 * counts alone do at the limit of `--quantiles`. A larger run keeps only the ranges.
 */
const MAX_HISTOGRAMS_WITH_VOTES = 2500;

type Terms = Readonly<Record<string, Float64Array>>;

/** The ranges and votes of one histogram. `votes` is empty if the run keeps none. */
export interface Tally {
  readonly range: Float64Array;
  readonly votes: Float64Array;
}

/** Returns the keys and the lengths of the arrays that accompany `histograms` histograms. */
export function tallyLayout(histograms: number): { key: string; size: number }[] {
  return [
    { key: RANGES, size: RECORD_LENGTH * histograms },
    { key: VOTES, size: histograms > MAX_HISTOGRAMS_WITH_VOTES ? 0 : RECORD_LENGTH * BINS * histograms },
  ];
}

/** Returns the tally of the histogram with the given index. */
export function tallyOf(terms: Terms, histogram: number): Tally {
  const part = (key: string, length: number): Float64Array =>
    terms[key].subarray(histogram * length, (histogram + 1) * length);
  return { range: part(RANGES, RECORD_LENGTH), votes: part(VOTES, RECORD_LENGTH * BINS) };
}

/** Widens the range that starts at index `at`, to include `paths` values from `low` to `high`. */
export function addRange(ranges: Float64Array, at: number, low: number, high: number, paths: number): void {
  const isEmpty = !ranges[at + 2];
  if (isEmpty || low < ranges[at]) ranges[at] = low;
  if (isEmpty || high > ranges[at + 1]) ranges[at + 1] = high;
  ranges[at + 2] += paths;
}

/**
 * Merges another vote into the one that starts at index `at`. Values count as equal if they agree in f32, so that a
 * point mass is recognised even if its paths reach it with different rounding errors in f64.
 */
function addVotes(votes: Float64Array, at: number, candidate: number, lead: number, voters: number): void {
  const ownLead = votes[at + 1];
  const agrees = Math.fround(candidate) === Math.fround(votes[at]);
  if (lead > ownLead) votes[at] = candidate;
  votes[at + 1] = agrees ? ownLead + lead : Math.abs(ownLead - lead);
  votes[at + 2] += voters;
}

/** Lets one path vote for its value in a histogram. */
export function castVote(votes: Float64Array, histogram: number, value: number): void {
  addVotes(votes, RECORD_LENGTH * (histogram * BINS + binOf(value)), value, 1, 1);
}

/** Returns a function that adds one path's value to the range and to the votes of a histogram. */
export function tallyAdder({ [RANGES]: ranges, [VOTES]: votes }: Terms): (histogram: number, value: number) => void {
  return (histogram, value) => {
    addRange(ranges, RECORD_LENGTH * histogram, value, value, 1);
    if (votes.length) castVote(votes, histogram, value);
  };
}

/** Returns whether `key` names one of the arrays of this file, which do not merge by addition. */
export const isTallyKey = (key: string): boolean => key === RANGES || key === VOTES;

/** Merges `part` into `total`, which are both arrays with the given key. */
export function mergeTallies(key: string, total: Float64Array, part: Float64Array): void {
  const addRecord = key === RANGES ? addRange : addVotes;
  for (let at = 0; at < part.length; at += RECORD_LENGTH)
    if (part[at + 2]) addRecord(total, at, part[at], part[at + 1], part[at + 2]);
}
