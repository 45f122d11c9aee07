/**
 * Formats numbers for people to read, in the terminal, the HTML reports and the demo. An estimate is shown with only as
 * many digits as its standard error justifies. A missing or non-finite number is shown as "-".
 */

/** A standard error below this fraction of its value is treated as rounding noise, and does not set the digits. */
const NEGLIGIBLE_RELATIVE_ERROR = 1e-9;
/** A bias is shown as a value if it is more than this many of its own standard errors away from zero. */
const SIGNIFICANT_BIAS_ERRORS = 3;
/** Otherwise it is shown as an upper bound, which is its magnitude plus this many standard errors. */
const BIAS_BOUND_ERRORS = 2;

/** Formats a number with a fixed count of decimals, and drops the minus sign of a result such as "-0.00". */
function toFixed(value: number, decimals: number): string {
  return value.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]*$)/, '');
}

/** Formats a number with at most `digits` significant digits. Magnitudes outside [1e-4, 1e7) get an exponent. */
export function formatNumber(value: number, digits = 7): string {
  if (!Number.isFinite(value)) return '-';
  const rounded = Number(value.toPrecision(digits));
  const needsExponent = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7);
  return needsExponent ? rounded.toExponential() : String(rounded);
}

/**
 * Formats an estimate and its standard error, both rounded at the error's second significant digit. For example,
 * 10.45678 and 0.0123 become "10.457" and "0.012". Magnitudes outside [1e-5, 1e7) get an exponent.
 */
export function formatWithError(value: number, error: number): [value: string, error: string] {
  const hasUsableError = error > NEGLIGIBLE_RELATIVE_ERROR * Math.abs(value) && Number.isFinite(value + error);
  if (!hasUsableError) return [formatNumber(value), formatNumber(error, 2)];

  // These are the powers of ten of the last and the first digit that are shown.
  const lastPlace = Math.floor(Math.log10(Number(error.toPrecision(2)))) - 1;
  const firstPlace = Math.floor(Math.log10(Math.max(Math.abs(value), error)));
  if (firstPlace >= -5 && firstPlace < 7) {
    const round = (x: number): string => toFixed(Math.round(x / 10 ** lastPlace) * 10 ** lastPlace, -lastPlace);
    return [round(value), round(error)];
  }
  const mantissa = toFixed(value / 10 ** firstPlace, firstPlace - lastPlace);
  return [`${mantissa}e${firstPlace}`, error.toExponential(1)];
}

/**
 * Formats an estimate of the discretisation bias, given the standard error of that estimate and that of the statistic
 * itself. A bias that is clearly nonzero is shown with its sign, as in "+0.03". An estimate that is uncertain but would
 * matter is shown with its error, as in "+0.03±0.02". Any other is shown as a bound on its magnitude, as in "<0.005".
 */
export function formatBias(bias: number | null, error: number | null, standardError = 0): string {
  if (bias === null || error === null || Number.isNaN(bias)) return '-';
  const signed = (bias > 0 ? '+' : '') + formatNumber(bias, 2);
  if (Math.abs(bias) > SIGNIFICANT_BIAS_ERRORS * error) return signed;
  const wouldMatter = standardError > 0 && Math.abs(bias) > SIGNIFICANT_BIAS_ERRORS * standardError;
  if (wouldMatter) return `${signed}±${formatNumber(error, 2)}`;
  return error ? `<${formatNumber(Math.abs(bias) + BIAS_BOUND_ERRORS * error, 2)}` : '0';
}

/** Formats a number with a fixed count of decimals. From a million on, it gets two significant digits instead. */
export function formatFixed(value: number | undefined, decimals: number): string {
  if (value === undefined || !Number.isFinite(value)) return '-';
  return Math.abs(value) < 1e6 ? toFixed(value, decimals) : formatNumber(value, 2);
}

/** Formats a deviation, measured in standard errors, with one decimal. It has a sign unless it rounds to zero. */
export function formatDeviation(deviation: number): string {
  return (deviation >= 0.05 ? '+' : '') + formatFixed(deviation, 1);
}
