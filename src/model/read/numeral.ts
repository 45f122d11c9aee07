/** Numbers as a spreadsheet shows them: 1.234,5 and 1,234.5, 12%, (3.5), $4 and −1. */

export type DecimalMark = '.' | ',';

export interface Numeral {
  readonly isNegative: boolean;
  /** With their points and commas. */
  readonly digits: string;
  readonly exponent: number;
  readonly isPerCent: boolean;
}

const LONGEST = 100;
const NUMERAL = /^([-+]?)([\d.,]*\d[.,]?\d*)(?:[eEdD]([-+]?\d+))?(%?)(-?)$/;
/** Both in thousands and in India's lakhs. */
const SHAPES: Readonly<Record<DecimalMark, RegExp>> = {
  '.': /^(\d*|[1-9]\d{0,2}(,\d\d)*(,\d{3})+)(\.\d*)?$/,
  ',': /^(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?$/,
};

/** The decimal marks under which `digits` are a number. */
const marksOf = (digits: string): DecimalMark[] => (['.', ','] as const).filter((mark) => SHAPES[mark].test(digits));

/** Nothing if `text` is no number in any convention. */
export function parseNumeral(text: string): Numeral | undefined {
  if (text.length > LONGEST) return undefined;
  const plain = /^[-\d.]*$/.test(text)
    ? text
    : text
        .replace(/[²³¹⁰-⁹]/g, '^')
        .normalize('NFKC')
        .replace(/[−–—‐‑‒]/g, '-')
        .replace(/(?<=\d)[\s'’_](?=\d{3}(?!\d))/g, '')
        .replace(/^\s*'|\p{Sc}|\s(?!\d)|(?<![\d.,])\s/gu, '')
        .replace(/^\((.*)\)(%?)$/, '-$1$2');
  const [, sign, digits, exponent = '0', perCent, trailing] = NUMERAL.exec(plain) ?? [];
  if (!digits || (sign && trailing) || !marksOf(digits).length) return undefined;
  return {
    isNegative: sign === '-' || trailing === '-',
    digits,
    exponent: Number(exponent),
    isPerCent: perCent === '%',
  };
}

/** The decimal mark of a file, if all its numbers that show one agree. `usual` holds where none shows one, nor has a comma. */
export function decimalMarkOf(texts: readonly string[], usual: DecimalMark | undefined): DecimalMark | undefined {
  const all = texts.flatMap((text) => parseNumeral(text)?.digits ?? []);
  const shown = new Set(all.map(marksOf).flatMap((marks) => (marks.length === 1 ? marks : [])));
  if (shown.size) return shown.size === 1 ? [...shown][0] : undefined;
  return all.some((digits) => digits.includes(',')) ? undefined : usual;
}

/** Nothing if it depends on the decimal mark, and that is not known. */
export function numeralValue(
  { isNegative, digits, exponent, isPerCent }: Numeral,
  known?: DecimalMark,
): number | undefined {
  const marks = marksOf(digits);
  const mark = marks.length === 1 || !/[.,]/.test(digits) ? marks[0] : known;
  if (!mark) return undefined;
  const plain = digits.replaceAll(mark === '.' ? ',' : '.', '').replace(',', '.');
  // Moving the point rounds once, so 0.7% is the same number as 0.007.
  return Number(`${isNegative ? '-' : ''}${plain}e${exponent - (isPerCent ? 2 : 0)}`);
}
