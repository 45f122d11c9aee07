/**
 * Finds the atoms (point masses) of a distribution, such as the values of an indicator or a count, or the cap of a
 * payoff. It reads a histogram's counts and its majority votes (`tallies.ts`), and divides each bin that has an atom
 * into pieces. All values are standardised, as (value - shift) / unit.
 *
 * The lead of a vote depends slightly on the order in which paths were added. It therefore only decides whether a bin
 * has an atom, and the sizes of the pieces come from the counts, which do not depend on the order.
 */
import { upTo } from '../util/numbers.js';
import { binOf, BINS, BINS_PER_SIGN, FINITE_EDGES } from './bins.js';
import { RECORD_LENGTH } from './tallies.js';

/** A part of a bin, whose `count` values are spread uniformly from `low` to `high`. For an atom, the two are equal. */
export interface Piece {
  readonly low: number;
  readonly high: number;
  readonly count: number;
  /** For an atom that shares its bin with others in unknown proportions, the distance to the next of them. */
  readonly spacing?: number;
}

/** An atom needs this lead. If the bin held two equally likely values, six voters would agree in one case out of 32. */
const MIN_LEAD = 6;
/**
 * Rounding to f32 makes the values of a continuous distribution repeat too. An atom must therefore have more paths than
 * the other bins have within this many f32 spacings of it. The number is a heuristic.
 */
const ROUNDING_SPACINGS = 16;
/**
 * The voters that differ from an atom may be up to `factor` times as many as the neighbouring bins predict, plus
 * `slack`. Both are heuristic allowances, for a density that varies and for chance. More of them suggest a second atom.
 */
const OTHER_VOTERS = { factor: 2, slack: 4 };
/**
 * A distribution is taken to lie on a lattice, as a count does, if it has `minAtoms` atoms that all do so to within
 * `tolerance` spacings. A bin with more than `maxPointsPerBin` of its points is treated as continuous. All three are
 * heuristics.
 */
const LATTICE = { minAtoms: 8, tolerance: 1e-3, maxPointsPerBin: 64 };

interface Vote {
  readonly candidate: number;
  readonly lead: number;
  readonly voters: number;
}

const atom = (value: number, count: number): Piece => ({ low: value, high: value, count });

function voteIn(votes: Float64Array, bin: number): Vote {
  const at = RECORD_LENGTH * bin;
  return { candidate: votes[at], lead: votes[at + 1], voters: votes[at + 2] };
}

/** Returns whether the vote proves that a value is repeated, and that most voters share it. */
const hasMajority = ({ lead, voters }: Vote): boolean => lead >= MIN_LEAD && lead > voters / 2;

/** Returns whether the paths at `value` outnumber those that the other bins have within `distance` of it. */
function standsOut(counts: Float64Array, value: number, distance: number): boolean {
  const [from, to] = [value - distance, value + distance];
  const ownBin = binOf(value);
  let others = 0;
  for (let bin = binOf(from); bin <= binOf(to); bin++) {
    const [low, high] = FINITE_EDGES[bin];
    const share = low < high ? (Math.min(high, to) - Math.max(low, from)) / (high - low) : 1;
    if (bin !== ownBin) others += share * counts[bin];
  }
  return counts[ownBin] > others;
}

/**
 * Divides a bin into its atom and the continuous parts on each side, which continue the densities of the neighbouring
 * bins. Returns nothing if those parts cannot account for the voters that differ from the atom.
 */
function piecesAroundAtom(counts: Float64Array, votes: Float64Array, bin: number): Piece[] | undefined {
  const count = counts[bin];
  const { candidate, lead, voters } = voteIn(votes, bin);
  if (lead === count) return [atom(candidate, count)];

  const densityIn = (other: number): number => {
    const isContinuous = counts[other] && other !== BINS_PER_SIGN && !hasMajority(voteIn(votes, other));
    return isContinuous ? counts[other] / (FINITE_EDGES[other][1] - FINITE_EDGES[other][0]) : 0;
  };
  // The bin of exact zeros has no width, so the neighbour on that side is the bin beyond it.
  const neighbour = (side: number): number => bin + (bin + side === BINS_PER_SIGN ? 2 * side : side);
  const low = Math.min(FINITE_EDGES[bin][0], candidate);
  const high = Math.max(FINITE_EDGES[bin][1], candidate);
  const below = bin > 0 ? densityIn(neighbour(-1)) * (candidate - low) : 0;
  const above = bin < BINS - 1 ? densityIn(neighbour(1)) * (high - candidate) : 0;

  // Each voter that differs from the atom also cancels one that equals it.
  const otherVoters = (voters - lead) / 2;
  const predicted = ((below + above) * voters) / count;
  if (otherVoters > OTHER_VOTERS.factor * predicted + OTHER_VOTERS.slack) return undefined;
  // The atom has a majority, so the continuous parts hold at most half of the bin.
  const scale = Math.min(count / 2 / (below + above), 1);
  return [
    { low, high: candidate, count: scale * below },
    atom(candidate, count - scale * (below + above)),
    { low: candidate, high, count: scale * above },
  ].filter((piece) => piece.count > 0);
}

/**
 * Far from the centre, a bin holds several values of a count, and none has a majority. If the atoms that were found lie
 * on a lattice, and every other bin with paths contains points of it, this returns those bins divided equally among
 * their points. `atoms` is in ascending order.
 */
function latticePieces(counts: Float64Array, atoms: readonly number[], bins: readonly number[]): [number, Piece[]][] {
  if (atoms.length < LATTICE.minAtoms) return [];
  const [origin] = atoms;
  const smallestGap = Math.min(...atoms.slice(1).map((value, i) => value - atoms[i]));
  const span = atoms[atoms.length - 1] - origin;
  const spacing = span / Math.round(span / smallestGap);
  const position = (value: number): number => (value - origin) / spacing;
  if (!atoms.map(position).every((k) => Math.abs(k - Math.round(k)) <= LATTICE.tolerance)) return [];

  const divided: [number, Piece[]][] = [];
  for (const bin of bins) {
    const [first, last] = FINITE_EDGES[bin].map((edge) => Math.round(position(edge)));
    if (last - first > LATTICE.maxPointsPerBin || bin === 0 || bin === BINS - 1) continue;
    const nearby = upTo(last - first + 1).map((k) => origin + (first + k) * spacing);
    const points = nearby.filter((point) => binOf(point) === bin);
    if (!points.length) return [];
    const share = counts[bin] / points.length;
    divided.push([bin, points.map((point) => ({ ...atom(point, share), ...(points.length > 1 && { spacing }) }))]);
  }
  return divided;
}

/**
 * Returns the pieces, in ascending order, of each bin that has an atom. `roundingSpacing` is the distance between
 * neighbouring f32 numbers near the shift, or 0 if the values were computed in f64.
 */
export function findAtoms(counts: Float64Array, votes: Float64Array, roundingSpacing: number): Map<number, Piece[]> {
  const piecesByBin = new Map<number, Piece[]>();
  if (!votes.length) return piecesByBin;
  const atoms: number[] = [];
  const otherBins: number[] = [];
  for (let bin = 0; bin < BINS; bin++) {
    if (!counts[bin]) continue;
    const vote = voteIn(votes, bin);
    const isRepeated = hasMajority(vote) && standsOut(counts, vote.candidate, ROUNDING_SPACINGS * roundingSpacing);
    const pieces = isRepeated ? piecesAroundAtom(counts, votes, bin) : undefined;
    if (pieces) {
      piecesByBin.set(bin, pieces);
      atoms.push(vote.candidate);
    } else otherBins.push(bin);
  }
  for (const [bin, pieces] of latticePieces(counts, atoms, otherBins)) piecesByBin.set(bin, pieces);
  // A bin whose few paths all agree may hold a rare value of a discrete distribution. That is likely if it has two paths
  // and another atom was found, or if it has one path and two others were.
  for (const bin of otherBins) {
    const { candidate, lead } = voteIn(votes, bin);
    if (lead === counts[bin] && atoms.length >= (lead > 1 ? 1 : 2)) piecesByBin.set(bin, [atom(candidate, lead)]);
  }
  return piecesByBin;
}
