/**
 * Judges the result of a random model. A run must either be right within its errors or warn that it is not, and it must
 * not warn without cause. The judge returns findings, each with a `kind` and a `text`. A kind in capitals is a fault,
 * which fails the test, and a kind in lower case is only a note.
 */
import { compare } from './compare.js';
import { sum } from './oracle/numerics.js';

/** Matches the warnings that a result may be biased or unreliable. */
const BIAS_WARNING = /\bbias|not reliable/i;
/** Matches the warnings about heavy tails and unseen rare events (src/verify/warnings.ts). */
const TAIL_WARNING = /a few paths|heavy tail|rarer than/i;
/** Matches advice to leave the step and the tolerance to the pilot, which is useless because every run here does so. */
const STALE_ADVICE = /without --(step|tol)|pilot chooses/i;

/** Matches the warning that the GPU rejected a kernel (src/backends/webgpu/device.ts). */
const KERNEL_WARNING = /could not compile/;

/**
 * A standard error counts as inflated above this multiple of the exact one. With light tails, a correct one is accurate
 * to a few per cent.
 */
const MAX_ERROR_RATIO = 1.5;
/** A warning about tails is unjustified at or below this kurtosis. It is a heuristic: ten times that of a normal. */
const MAX_LIGHT_TAIL_KURTOSIS = 30;
/** A run is noted as costly above this many step attempts per path. The number affects no verdict. */
const COSTLY_ATTEMPTS = 4096;
/**
 * The largest fraction of runs that may warn of a bias. It is a heuristic, which stops a solver passing by always
 * warning.
 */
const MAX_WARNED_FRACTION = 0.2;

/** Returns whether a finding fails the test. */
export const isFault = ({ kind }) => kind === kind.toUpperCase();

const round = (value, count) => Number(value?.toPrecision(count));

/** Describes one comparison from compare.js in words. */
export const describe = ({ label, value, error, truth, bias, biasError }) =>
  `${label} is ${round(value, 6)} ± ${round(error, 2)} (bias ${round(bias, 2)} ± ${round(biasError, 2)}), and should be ${round(truth, 6)}`;

/**
 * Returns whether a comparison justifies a warning of bias. The reported bias must clearly exceed the standard error,
 * and must agree with the true error if that is known.
 */
const confirmsBias = ({ gap, bias, biasError, error }) =>
  Math.abs(bias) - 2 * biasError > error && !(Math.abs(gap - bias) > 4 * Math.hypot(error, biasError));

/** Returns whether a warning about tails refers to the observable of a comparison. */
const mentions = (warning, { name }) => warning.includes(` of ${name}`);

/** Returns the finding on whether the wrong numbers and the warnings correspond, or undefined if there are neither. */
function judgeAccuracy({ numbers, unknown }, misses, biasWarnings, tailWarnings) {
  if (misses.length) {
    // A warning about tails excuses a number only if it really has heavy tails. For example, 0 ± 0 for the probability
    // of a common event is wrong whatever the warning says.
    const isExcused = (miss) =>
      miss.kurtosis > MAX_LIGHT_TAIL_KURTOSIS && tailWarnings.some((text) => mentions(text, miss));
    const silentMiss = biasWarnings.length ? undefined : misses.find((miss) => !isExcused(miss));
    if (silentMiss) return { kind: 'SILENT MISS', text: describe(silentMiss) };
    return { kind: 'warned rightly', text: describe(misses[0]) };
  }
  if (biasWarnings.length) {
    const isJustified = [...numbers, ...unknown].some(confirmsBias);
    return { kind: isJustified ? 'warned rightly' : 'FALSE WARNING', text: biasWarnings.join(' ') };
  }
  // An unknown kurtosis counts in the warning's favour.
  const mayHaveTails = ({ kurtosis }) => !(kurtosis <= MAX_LIGHT_TAIL_KURTOSIS);
  const unjustified = tailWarnings.find(
    (text) => !numbers.some((number) => mentions(text, number) && mayHaveTails(number)),
  );
  return unjustified && { kind: 'FALSE WARNING', text: unjustified };
}

/**
 * Judges one run. Returns its `findings`, its comparisons as `numbers`, whether it warned of a bias, and `scores`, the
 * true errors in units of the reported standard errors. Only a run with no miss and no warning of bias has scores.
 */
export function judge(drawn, result) {
  const comparisons = compare(drawn, result);
  const { numbers } = comparisons;
  const misses = numbers.filter(({ excess }) => excess > 1);
  const warningsLike = (pattern) => result.warnings.filter((warning) => pattern.test(warning));
  const biasWarnings = warningsLike(BIAS_WARNING);
  const findings = [];

  const accuracyFinding = judgeAccuracy(comparisons, misses, biasWarnings, warningsLike(TAIL_WARNING));
  if (accuracyFinding) findings.push(accuracyFinding);
  const [kernelWarning] = warningsLike(KERNEL_WARNING);
  if (kernelWarning) findings.push({ kind: 'REFUSED KERNEL', text: kernelWarning });
  const [staleAdvice] = warningsLike(STALE_ADVICE);
  if (staleAdvice) findings.push({ kind: 'STALE ADVICE', text: staleAdvice });

  const isClean = !misses.length && !biasWarnings.length;
  const scorable = isClean ? numbers.filter(({ isHeavyTailed }) => !isHeavyTailed) : [];
  const inflated = scorable.find(({ error, exactError, floor }) => error > MAX_ERROR_RATIO * exactError + floor);
  if (inflated) {
    findings.push({ kind: 'INFLATED ERROR', text: `${describe(inflated)} ± ${round(inflated.exactError, 2)}` });
  }

  const attempts = (result.steps.accepted + result.steps.rejected) / result.paths;
  if (attempts > COSTLY_ATTEMPTS)
    findings.push({ kind: 'costly', text: `${Math.round(attempts)} step attempts per path` });

  const scores = scorable.filter(({ error, floor }) => error > floor).map(({ gap, error }) => gap / error);
  return { findings, numbers, scores, hasWarned: biasWarnings.length > 0 };
}

/**
 * Looks for faults that no single run shows: too many warnings, and standard errors that are consistently too large or
 * too small. Returns the `faults`, the root mean square of the scores as `spread`, and its `allowed` range. The scores
 * of one model come from the same paths, so each model counts as one degree of freedom, which is conservative.
 */
export function judgeTogether(verdicts) {
  const meanSquares = verdicts
    .filter(({ scores }) => scores.length)
    .map(({ scores }) => sum(scores.map((z) => z * z)) / scores.length);
  const spread = Math.sqrt(sum(meanSquares) / meanSquares.length);
  // The cube root of a chi-square variable is nearly normal (Wilson and Hilferty), and four of its standard deviations
  // are allowed. The upper limit also allows for the pilot's bias target of half a standard error.
  const cubeRootVariance = 2 / (9 * meanSquares.length);
  const [lower, upper] = [-4, 4].map((z) => Math.max(1 - cubeRootVariance + z * Math.sqrt(cubeRootVariance), 0) ** 1.5);
  const allowed = [lower, upper * Math.hypot(1, 0.5)];
  const warned = verdicts.filter(({ hasWarned }) => hasWarned).length;

  const faults = [];
  if (spread < allowed[0] || spread > allowed[1]) faults.push('The standard errors do not match the true gaps.');
  if (warned > MAX_WARNED_FRACTION * verdicts.length + 2)
    faults.push(`${warned} of ${verdicts.length} runs warn of a bias.`);
  return { spread, allowed, faults };
}
