/** Finds the equations in a text, and solves their left sides: `dS/S`, `dx/dt`, `dW1 dW2`. */
import { lex, type Token } from '../syntax/lexer.js';
import type { Text } from '../syntax/scalar.js';
import { failAt, type Locate } from '../syntax/span.js';
import {
  spanBetween,
  parenthesise,
  CLOSING_BRACKETS,
  splitBefore,
  isDifferential,
  matchBrackets,
  formatTokens,
  syntheticTokens,
  type Word,
} from './words.js';

/** Reads tokens, without their end, into plain notation. */
export type Read = (tokens: readonly Token[]) => Word[];

const isEquals = ({ text }: Token): boolean => text === '=';
const isSeparator = ({ text }: Token): boolean => text === ',' || text === ';';
const isWrapped = (tokens: readonly Token[], opening: string): boolean =>
  tokens[0]?.text === opening && matchBrackets(tokens).get(0) === tokens.length - 1;

function trimmed(tokens: readonly Token[]): Token[] {
  const isPart = (token: Token): boolean => !isSeparator(token) && token.text !== '.';
  return tokens.slice(Math.max(0, tokens.findIndex(isPart)), tokens.findLastIndex(isPart) + 1);
}

/** In a block, an equation goes on in the next line only across an operator. In an item of a list, it always does. */
export function statementsIn(text: Text, isBlock: boolean, locate: Locate): Token[][] {
  const uncommented = isBlock ? text.text.replace(/(?<!\S)#.*/g, (comment) => ' '.repeat(comment.length)) : text.text;
  const all = lex({ ...text, text: uncommented }).slice(0, -1);
  const statementsOf = (tokens: readonly Token[]): Token[][] => {
    const startsLine = ({ gap = '', start }: Token, at: number): boolean =>
      gap.includes('\n') || (gap !== '' && locate({ start, end: start }).line > locate(tokens[at - 1]).line);
    const pieces = splitBefore(tokens, (token, at) => isSeparator(token) || startsLine(token, at));
    const statements: Token[][] = [];
    let isWhole = false;
    for (const piece of pieces) {
      const [current, own] = [statements.at(-1), trimmed(piece)];
      if (!own.length) continue;
      const isJoined = (token?: Token): boolean => /^[-+*/^=]$/.test(token?.text ?? '');
      const standsAlone = isBlock && piece[0].text !== ',' && !isJoined(own[0]) && !isJoined(current?.at(-1));
      const isNew: boolean = isWhole && (own.slice(1).some(isEquals) || standsAlone);
      if (isWhole && !isNew && piece[0].text === ',' && own.some(({ text }) => /^[<>]=?$/.test(text)))
        failAt(
          spanBetween(piece[0], own[own.length - 1]),
          'A condition cannot follow an equation. Remove it; the range of a state goes under "bounds".',
        );
      if (isNew || !current) statements.push(own);
      else for (const token of piece[0].text === ',' ? [piece[0], ...own] : own) current.push(token);
      isWhole = (isWhole && !isNew) || own.some(isEquals);
    }
    return statements;
  };
  // Wikipedia wraps each formula in braces.
  return statementsOf(all)
    .flatMap((own) => (isWrapped(own, '{') ? statementsOf(own.slice(1, -1)) : [own]))
    .flatMap((own) => {
      const parts = splitBefore(own, (token, at) => token.text === '{' && own[at - 1].text === '}');
      return parts.length > 1 && parts.every((part) => isWrapped(part, '{'))
        ? parts.flatMap((part) => statementsOf(part.slice(1, -1)))
        : [own];
    });
}

const termsOf = (words: readonly Word[]): Word[][] =>
  splitBefore(words, ({ text }, at) => /^[-+]$/.test(text) && !/^[-+*/^]$/.test(words[at - 1].text));

interface Factor {
  readonly words: readonly Word[];
  readonly isBelow: boolean;
}

/** The factors of plain words, with the brackets round differentials opened; none if they are no product. */
function factorsOf(words: readonly Word[], holds: (word: Word) => boolean, isBelow = false): Factor[] | undefined {
  if (termsOf(words).length !== 1) return undefined;
  const factors: Factor[] = [];
  for (const piece of splitBefore(words, ({ text }) => text === '*' || text === '/')) {
    const own = /^[*/]$/.test(piece[0].text) ? piece.slice(1) : piece;
    const below = isBelow !== (piece[0].text === '/');
    const inner =
      isWrapped(own, '(') && own.some(holds)
        ? factorsOf(own.slice(1, -1), holds, below)
        : [{ words: own, isBelow: below }];
    if (!inner || !own.length) return undefined;
    for (const factor of inner) factors.push(factor);
  }
  return factors;
}

/** Whether the words are one name, with or without a subscript. */
const isOneName = ({ words }: Factor): boolean =>
  words[0].kind === 'name' && (words.length === 1 || isWrapped(words.slice(1), '['));

/** The two differentials of `dW1 dW2`, `E[dW1 dW2]`, `d⟨W1, W2⟩_t` or `corr(dW1, dW2)`, side by side. */
function pairIn(left: readonly Token[]): Token[] {
  const own = left.length > 1 && left.at(-1)?.text === '_t' ? left.slice(0, -1) : left;
  const hasHead = /^(?:d|E|[Cc]orr?|[Cc]ov)$/.test(own[0].text);
  const rest = own.slice(Number(hasHead));
  const opening = rest[0]?.text ?? '';
  const isEnclosed = CLOSING_BRACKETS.has(opening) && isWrapped(rest, opening) && (hasHead || opening === '⟨');
  const parts = isEnclosed ? splitBefore(rest.slice(1, -1), ({ text }) => text === ',') : [left];
  const named = (part: readonly Token[]): Token[] =>
    part.map((token, at) => (!at && !token.text.startsWith('d') ? { ...token, text: `d${token.text}` } : token));
  const tokens =
    parts.length === 2
      ? [...named(parts[0]), { ...parts[1][0], text: '*' }, ...named(parts[1].slice(1))]
      : parts.flat();
  return tokens.flatMap((token) => token.text.split(/(?<=^dW.*)(?=dW)/).map((text) => ({ ...token, text })));
}

/** Whether the left side names two noises, before they are read. */
export function looksLikeCorrelation(tokens: readonly Token[], isNoise: (name: string) => boolean): boolean {
  const equals = tokens.findIndex(isEquals);
  return (
    equals > 0 &&
    equals < 60 &&
    pairIn(tokens.slice(0, equals)).filter(({ text }, at, all) =>
      isNoise(all[at - 1]?.text === 'd' ? `d${text}` : text),
    ).length === 2
  );
}

/** The two noises, without their `d`, and their correlation. */
export function readCorrelation(tokens: readonly Token[], read: Read): [Word[], Word[], Word[]] {
  const equals = tokens.findIndex(isEquals);
  const whole = spanBetween(tokens[0], tokens[tokens.length - 1]);
  const refuseForm = (): never =>
    failAt(whole, 'Write a correlation as "dW1 dW2 = rho dt", with all of it before the dt.');
  const noises = factorsOf(read(pairIn(tokens.slice(0, equals))), isDifferential);
  if (noises?.length !== 2 || !noises.every((own) => isOneName(own) && !own.isBelow)) return refuseForm();
  const [first, second] = noises.map(({ words: [name, ...rest] }) => [{ ...name, text: name.text.slice(1) }, ...rest]);
  const right = read(tokens.slice(equals + 1));
  const time = right.at(-1);
  if (time && !right.some(isDifferential) && (formatTokens(right) === '0' || /^corr?$/i.test(tokens[0].text)))
    return [first, second, right];
  if (time?.text !== 'dt' || termsOf(right).length > 1 || /^[*/]$/.test(right[0].text) || right.at(-2)?.text === '/')
    return refuseForm();
  return [
    first,
    second,
    right.at(-2)?.text === '*'
      ? right.slice(0, -2)
      : [...right.slice(0, -1), { ...time, kind: 'number', text: '1', meaning: undefined }],
  ];
}

function leftSideAdvice(typed: string): string {
  const transformed = /^d\(?(?:ln|log)\(?(\p{L})/u.exec(typed)?.[1];
  if (/^\p{L}+(?:_0|₀|\(0\)|_?0)$/u.test(typed))
    return 'An initial value goes under "initial", as "X: 1"; remove it here.';
  if (transformed)
    return `Make the logarithm the state: write dY on the left, give Y the initial value, and put "${transformed}: exp(Y)" under "define".`;
  if (/^\(?d(?:\^2|\^\{2)|^\(?\p{L}?\*?d\^/u.test(typed.replace(/^\\frac\{/, '')))
    return 'Write a second-order equation as two, such as "dx = v*dt" and "dv = …".';
  if (typed.startsWith('d')) return 'Write it like "dX = -X*dt + dW" or "dX/X = dt + dW".';
  if (/^[^d]+dt$/.test(typed)) return 'A correlation has its noises on the left, as in "dW1 dW2 = rho dt".';
  return 'A formula for a name goes under "define", as "name: formula", and an equation looks like "dX = -X*dt + dW".';
}

function refuseLeftSide(left: readonly Token[]): never {
  const advice = leftSideAdvice(left.map(({ text }) => text).join(''));
  failAt(spanBetween(left[0], left[left.length - 1]), `The left side must be the differential of a state. ${advice}`);
}

/** The right side of `dX/dt = …`, times dt. Its white noise is dW/dt. */
function timesDt(right: readonly Word[], dt: Word): Word[] {
  const isPerTime = (words: readonly Word[], at: number): boolean =>
    words[at]?.text === '/' && words[at + 1]?.text === 'dt';
  const hasRate = (words: readonly Word[]): boolean => words.some((_, at) => isPerTime(words, at));
  const stray = right.find(isDifferential);
  if (stray && !hasRate(right))
    failAt(
      stray,
      `The left side is a rate, so ${stray.text} cannot stand alone here. Write ${stray.text}/dt, or multiply the equation by dt.`,
    );
  return (hasRate(right) ? termsOf(right) : [parenthesise(right)]).flatMap((term) => {
    if (hasRate(term)) return term.filter((_, at) => !isPerTime(term, at) && !isPerTime(term, at - 1));
    const { end } = term[term.length - 1];
    return [...term, ...syntheticTokens(end, '*'), { ...dt, start: end, end }];
  });
}

/** As `dX = …`. */
export function readEquation(tokens: readonly Token[], read: Read): Word[] {
  const equals = tokens.findIndex(isEquals);
  if (equals < 1) return [...tokens];
  const typed = tokens.slice(0, equals);
  if (
    !typed.some(({ text }) => text.includes('d') || text === '˙') ||
    typed.some(({ text }, at) => /^d(?:ln|log)?$/.test(text) && /^[(^]|^(?:ln|log)$/.test(typed[at + 1]?.text ?? ''))
  )
    refuseLeftSide(typed);
  const joined =
    typed[0].text === 'd' && typed[1]?.kind === 'name'
      ? [{ ...typed[1], text: `d${typed[1].text}`, start: typed[0].start }, ...typed.slice(2)]
      : typed;
  // A state that lacks its initial value is not known yet, and is refused for that.
  const isState = ({ text, meaning, kind }: Word): boolean =>
    meaning ? meaning.role === 'differential' && text !== 'dt' : kind === 'name' && /^d./.test(text);
  const left = joined.length === 1 && !isState(read(joined)[0]) ? joined : read(joined);
  const factors =
    left.length === 1
      ? [{ words: left, isBelow: false }]
      : (factorsOf(left, (word) => isState(word) || isDifferential(word)) ?? []);
  const own =
    factors.length === 1 && isOneName(factors[0])
      ? factors
      : factors.filter((factor) => !factor.isBelow && isOneName(factor) && isState(factor.words[0]));
  if (own.length !== 1 || !own[0].words[0].text.startsWith('d')) refuseLeftSide(typed);
  let right = read(tokens.slice(equals + 1));
  for (const { words, isBelow } of right.length ? factors.filter((factor) => factor !== own[0]) : []) {
    const { end } = right[right.length - 1];
    if (isBelow && formatTokens(words) === 'dt') right = timesDt(right, words[0]);
    else if (words.some(isDifferential)) refuseLeftSide(typed);
    else right = [...parenthesise(right), ...syntheticTokens(end, isBelow ? '*' : '/'), ...words];
  }
  return [...own[0].words, tokens[equals], ...right];
}
