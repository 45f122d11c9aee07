/** An expression as it was parsed, in LaTeX. Only letters and digits of the model's own reach it. */
import { FUNCTIONS } from '../../model/check/builtins.js';
import { readTemplate, type Template, type TemplateNames } from '../../model/indexed/template.js';
import type { Word } from '../../model/notation/words.js';
import { GREEK_LETTERS, spellOutGreek } from '../../model/syntax/greek.js';
import type { Token } from '../../model/syntax/lexer.js';
import { parseExpression, type Syntax } from '../../model/syntax/parser.js';

interface Tex {
  readonly tex: string;
  readonly binding: number;
  /** A product with a leading minus needs no brackets as the left of another. */
  readonly isSigned?: boolean;
}

const [LOGIC, COMPARISON, SUM, PRODUCT, POWER, ATOM] = [1, 2, 3, 4, 5, 6];
const RELATIONS: Readonly<Record<string, string>> = {
  '<=': '\\le',
  '>=': '\\ge',
  '==': '=',
  '!=': '\\ne',
  '<': '<',
  '>': '>',
};
const OPERATOR_NAMES: Readonly<Record<string, string>> = {
  normcdf: '\\Phi',
  asin: '\\arcsin',
  acos: '\\arccos',
  atan: '\\arctan',
  log10: '\\log_{10}',
};
const ACCENTS: Readonly<Record<string, string>> = {
  bar: 'bar',
  hat: 'hat',
  tilde: 'tilde',
  '\u0304': 'bar',
  '\u0302': 'hat',
  '\u0303': 'tilde',
};

const lettersOf = (word: string): string => word.replace(/[^\p{L}\p{M}\p{N}]/gu, '');

function wordTex(typed: string): string {
  const word = lettersOf(typed);
  const greek = spellOutGreek(word);
  if (GREEK_LETTERS.has(greek)) return GREEK_LETTERS.get(greek) as string;
  const [, base, accent] = /^(.+?)(bar|hat|tilde|[\u0302-\u0304])$/u.exec(word) ?? [];
  if (base && (base.length === 1 || GREEK_LETTERS.has(base))) return `\\${ACCENTS[accent]}{${wordTex(base)}}`;
  return /^([A-Za-z]|\d*)$/.test(word) ? word : /^\w+$/.test(word) ? `\\mathrm{${word}}` : `\\text{${word}}`;
}

/** `sigma1` as σ with the subscript 1. `more` are further subscripts. */
export function nameTex(name: string, isDifferential = false, more: readonly string[] = []): string {
  const [typed, element] = name.slice(Number(isDifferential)).normalize('NFKC').split('[');
  const [head, ...rest] = (isDifferential ? typed.replace(/^W(?=\p{L})(?!bar|hat|tilde)/u, 'W_') : typed)
    .replace(/(?<=^\D+)(?=\d+(_|$))/, '_')
    .split('_')
    .filter(Boolean);
  const subscripts = [...rest.map(wordTex), ...(element ? [element.replace(/[^-\d,]/g, '')] : []), ...more];
  const base = head === undefined ? '\\_' : wordTex(head);
  return `${isDifferential ? '\\mathrm{d}' : ''}${base}${subscripts.length ? `_{${subscripts.join()}}` : ''}`;
}

function numberTex(text: string): Tex {
  if (!/\d/.test(text)) return { tex: '\\infty', binding: ATOM };
  const [digits, exponent] = text.split(/e/i);
  const plain = digits.replace(/^\./, '0.').replace(/\.$/, '');
  if (exponent === undefined) return { tex: plain, binding: plain.startsWith('-') ? SUM : ATOM };
  const power = `10^{${Number(exponent)}}`;
  return plain === '1' ? { tex: power, binding: POWER } : { tex: `${plain}\\times ${power}`, binding: PRODUCT };
}

const isTall = (tex: string): boolean => /\\(frac|begin|sum)/.test(tex);
const enclosed = (tex: string, open = '(', close = ')'): string =>
  isTall(tex) ? `\\left${open}${tex}\\right${close}` : `${open}${tex}${close}`;

/** A condition counts as the number 1 or 0. */
function within({ tex, binding }: Tex, least: number): string {
  if (binding <= COMPARISON) return `\\mathbf{1}_{\\{${tex}\\}}`;
  return binding < least ? enclosed(tex) : tex;
}

const asCondition = ({ tex, binding }: Tex): string => (binding <= COMPARISON ? tex : `${tex} \\ne 0`);
const atom = (tex: string): Tex => ({ tex, binding: ATOM });
const raised = (base: Tex, exponent: string): Tex => ({
  tex: `${base.binding <= COMPARISON ? enclosed(within(base, ATOM)) : within(base, ATOM)}^{${exponent}}`,
  binding: POWER,
});

function infixTex(operator: string, a: Tex, b: Tex): Tex {
  if (operator === 'and' || operator === 'or') {
    const side = (own: Tex): string => (own.binding === LOGIC ? enclosed(own.tex) : asCondition(own));
    return { tex: `${side(a)}\\text{ ${operator} }${side(b)}`, binding: LOGIC };
  }
  if (operator in RELATIONS)
    return { tex: `${within(a, SUM)} ${RELATIONS[operator]} ${within(b, SUM)}`, binding: COMPARISON };
  if (operator === '/') return { tex: `\\frac{${within(a, SUM)}}{${within(b, SUM)}}`, binding: POWER };
  if (operator === '^') return raised(a, within(b, SUM));
  if (operator !== '*') return { tex: `${within(a, SUM)} ${operator} ${within(b, PRODUCT)}`, binding: SUM };
  const right = within(b, PRODUCT);
  const { isSigned } = a;
  const sign = /^(\d|\\frac\{\d)/.test(right) ? '\\cdot ' : '\\,';
  return { tex: (isSigned ? a.tex : within(a, PRODUCT)) + sign + right, binding: isSigned ? SUM : PRODUCT, isSigned };
}

function callTex({ token, args: parts }: Syntax, args: readonly Tex[]): Tex {
  const [a, b, c] = args;
  const inner = a ? within(a, SUM) : '';
  const name = token.text;
  if (name === 'sqrt') return { tex: `\\sqrt{${inner}}`, binding: POWER };
  if (name === 'abs') return atom(`\\left|${inner}\\right|`);
  if (name === 'floor' || name === 'ceil') return atom(enclosed(inner, `\\l${name} `, `\\r${name} `));
  if (name === 'pow') return raised(a, within(b, SUM));
  if (name === 'exp' && !isTall(inner) && !inner.includes('^') && inner.length < 40)
    return raised(atom('\\mathrm{e}'), inner);
  if (name === 'max' && args.length === 2 && parts[1].token.text === '0') return raised(atom(enclosed(inner)), '+');
  if (name === 'if')
    return {
      tex: `\\begin{cases}${within(b, SUM)} & \\text{if }${asCondition(a)}\\\\${within(c, SUM)} & \\text{otherwise}\\end{cases}`,
      binding: SUM,
    };
  const isOwn = !FUNCTIONS.has(name) || (token as Word).meaning?.kind === 'table';
  const head = isOwn
    ? nameTex(name)
    : Object.hasOwn(OPERATOR_NAMES, name)
      ? OPERATOR_NAMES[name]
      : `\\mathrm{${lettersOf(name)}}`;
  return atom(head + enclosed(args.map((arg) => within(arg, SUM)).join(', ')));
}

export class Typesetter {
  /** The names that the formulas so far have used. */
  readonly usedNames = new Set<string>();

  constructor(private readonly vocabulary: TemplateNames) {}

  /** Its terms, each with its sign, so that a line may break between them. A `condition` is shown as one. */
  terms(tokens: readonly Token[], isCondition = false): string[] {
    const [top, texOf] = this.laidOut(readTemplate(tokens, this.vocabulary).slice(0, -1));
    if (isCondition) return [asCondition(texOf(top))];
    const terms: string[] = [];
    let rest = top;
    for (; rest.kind === 'infix' && /^[-+]$/.test(rest.token.text); rest = rest.args[0])
      terms.unshift(`{}${rest.token.text} ${within(texOf(rest.args[1]), PRODUCT)}`);
    return [within(texOf(rest), SUM), ...terms];
  }

  private whole(template: Template): Tex {
    const [top, texOf] = this.laidOut(template);
    return texOf(top);
  }

  /** Elements and sums pass the parser as names. */
  private laidOut(template: Template): [Syntax, (syntax: Syntax) => Tex] {
    const ready = new Map<Token, Tex>();
    const tokens = template.map((part): Token => {
      if (part.kind !== 'element' && part.kind !== 'sum') return part;
      const token: Token = { kind: 'name', text: '…', start: part.start, end: part.end };
      if (part.kind === 'sum') {
        const term = within(this.whole(part.term), PRODUCT);
        ready.set(token, {
          tex: `\\sum_{${part.summedIndices.map((index) => nameTex(index)).join()}} ${term}`,
          binding: SUM,
        });
      } else {
        this.usedNames.add(part.family);
        const isDifferential = part.family.startsWith('d') && !this.vocabulary.isDeclared(part.family);
        ready.set(
          token,
          atom(
            nameTex(
              part.family,
              isDifferential,
              part.subscripts.map((inner) => within(this.whole(inner), SUM)),
            ),
          ),
        );
      }
      return token;
    });
    const end: Token = { kind: 'end', text: '', start: 0, end: 0 };
    const { root: top, nodes } = parseExpression([...tokens, end], this.vocabulary.isDeclared('not'));
    const done = new Map<Syntax, Tex>();
    const texOf = (syntax: Syntax): Tex => done.get(syntax) as Tex;
    for (const syntax of nodes) done.set(syntax, ready.get(syntax.token) ?? this.node(syntax, syntax.args.map(texOf)));
    return [top, texOf];
  }

  private node(syntax: Syntax, args: readonly Tex[]): Tex {
    const { text, value } = syntax.token;
    const [a, b] = args;
    switch (syntax.kind) {
      case 'number':
        return numberTex(text);
      case 'name':
        this.usedNames.add(text.split('[')[0]);
        if (value === Math.E) return atom('\\mathrm{e}');
        return atom(nameTex(text, text.startsWith('d') && !this.vocabulary.isDeclared(text.split('[')[0])));
      case 'prefix': {
        if (text === '+') return a;
        if (text === 'not') return { tex: `\\text{not }${enclosed(asCondition(a))}`, binding: COMPARISON };
        return { tex: `-${within(a, PRODUCT)}`, binding: SUM, isSigned: true };
      }
      case 'infix':
        return infixTex(text, a, b);
      case 'list':
        return atom(enclosed(args.map((arg) => within(arg, SUM)).join(', '), '\\{', '\\}'));
      case 'call':
        return callTex(syntax, args);
    }
  }
}
