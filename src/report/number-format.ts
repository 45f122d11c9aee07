/** Numbers for people: as many digits as their errors justify. */

export function formatNumber(value: number, digits = 7): string {
  if (!Number.isFinite(value)) return '-';
  const rounded = Number(value.toPrecision(digits));
  return rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7)
    ? rounded.toExponential()
    : String(rounded);
}

/** The value down to the second digit of its error, and the error. */
export function formatWithError(value: number, error: number): [value: string, error: string] {
  const least = 1e-9 * Math.abs(value);
  if (!(error > least) || !Number.isFinite(value + error)) return [formatNumber(value), formatNumber(error, 2)];
  const place = Math.floor(Math.log10(Number(error.toPrecision(2)))) - 1;
  const size = Math.floor(Math.log10(Math.max(Math.abs(value), error)));
  const fixed = (x: number, decimals: number): string => x.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]*$)/, '');
  if (size >= -5 && size < 7)
    return [value, error].map((x) => fixed(Math.round(x / 10 ** place) * 10 ** place, -place)) as [string, string];
  return [`${fixed(value / 10 ** size, size - place)}e${size}`, error.toExponential(1)];
}

/** A bias that stands out from its own error, or else an upper bound on its size. */
export function formatBias(bias: number | null, error: number | null): string {
  if (bias === null || error === null) return '-';
  if (Math.abs(bias) > 3 * error) return (bias > 0 ? '+' : '') + formatNumber(bias, 2);
  return error ? `<${formatNumber(Math.abs(bias) + 2 * error, 2)}` : '0';
}

export const formatCount = (whole: number): string => String(Math.round(whole)).replace(/\B(?=(\d{3})+$)/g, ',');

export function formatFixed(value: number | undefined, places: number): string {
  if (value === undefined || !Number.isFinite(value)) return '-';
  return Math.abs(value) < 1e6 ? value.toFixed(places).replace(/^-(?=[0.]*$)/, '') : formatNumber(value, 2);
}

/** A deviation in standard errors. */
export const formatDeviation = (value: number): string => (value >= 0.05 ? '+' : '') + formatFixed(value, 1);
