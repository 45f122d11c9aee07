/**
 * Converts one expression of a model to LaTeX, for the typeset model in the HTML report and the demo. It works on the
 * syntax tree, so the formula shows how the expression was parsed and is not simplified. Of the model's text, only
 * letters and digits reach the output (see `names.ts`).
 */
import { FUNCTIONS } from '../../model/check/builtins.js';
import {
  readTemplate,
  type Element,
  type Sum,
  type Template,
  type TemplateNames,
} from '../../model/indexed/template.js';
import type { Word } from '../../model/notation/words.js';
import type { Token } from '../../model/syntax/lexer.js';
import { parseExpression, type Syntax } from '../../model/syntax/parser.js';
import { keepAlphanumeric, nameTex } from './names.js';

/** The LaTeX of a subexpression, with the information that decides whether it needs brackets. */
interface Formula {
  readonly tex: string;
  /** The precedence of its outermost operator. */
  readonly precedence: number;
  /**
   * Whether it is a product with a leading minus sign, which needs no brackets as the left factor of another product.
   */
  readonly hasLeadingMinus?: boolean;
}

/** The precedences, from the loosest to the tightest. The first two are those of conditions. */
const [LOGIC, COMPARISON, SUM, PRODUCT, POWER, ATOM] = [1, 2, 3, 4, 5, 6];

const RELATIONS: Readonly<Record<string, string>> = {
  '<=': '\\le',
  '>=': '\\ge',
  '==': '=',
  '!=': '\\ne',
  '<': '<',
  '>': '>',
};

/** The built-in functions whose usual symbol differs from their name in a model. */
const FUNCTION_SYMBOLS: Readonly<Record<string, string>> = {
  normcdf: '\\Phi',
  asin: '\\arcsin',
  acos: '\\arccos',
  atan: '\\arctan',
  log10: '\\log_{10}',
};

/** exp(x) is written as a power of e only if the LaTeX of x is shorter than this, because exponents are set small. */
const MAX_EXPONENT_LENGTH = 40;

const atom = (tex: string): Formula => ({ tex, precedence: ATOM });
const isCondition = ({ precedence }: Formula): boolean => precedence <= COMPARISON;

/** Returns whether the LaTeX is taller than a line of text, because it has a fraction, cases or a summation sign. */
const isTall = (tex: string): boolean => /\\(frac|begin|sum)/.test(tex);

/** Encloses LaTeX in brackets, which stretch to its height if it is tall. */
function bracketed(tex: string, open = '(', close = ')'): string {
  return isTall(tex) ? `\\left${open}${tex}\\right${close}` : `${open}${tex}${close}`;
}

/**
 * Returns a formula for use as a number, in brackets if its precedence is below `minPrecedence`. A condition has the
 * value 1 or 0, so it becomes an indicator function.
 */
function asOperand(formula: Formula, minPrecedence = SUM): string {
  if (isCondition(formula)) return `\\mathbf{1}_{\\{${formula.tex}\\}}`;
  return formula.precedence < minPrecedence ? bracketed(formula.tex) : formula.tex;
}

/** Returns a formula for use as a condition. A number counts as true if it is not zero. */
function asCondition(formula: Formula): string {
  return isCondition(formula) ? formula.tex : `${formula.tex} \\ne 0`;
}

const commaSeparated = (items: readonly Formula[]): string => items.map((item) => asOperand(item)).join(', ');

/** Converts a number as it was typed. Scientific notation becomes a power of ten. */
function numberFormula(text: string): Formula {
  // The only number without digits is infinity.
  if (!/\d/.test(text)) return atom('\\infty');
  const [digits, exponent] = text.split(/e/i);
  const mantissa = digits.replace(/^\./, '0.').replace(/\.$/, '');
  if (exponent === undefined) return { tex: mantissa, precedence: mantissa.startsWith('-') ? SUM : ATOM };
  const powerOfTen = `10^{${Number(exponent)}}`;
  if (mantissa === '1') return { tex: powerOfTen, precedence: POWER };
  return { tex: `${mantissa}\\times ${powerOfTen}`, precedence: PRODUCT };
}

function powerFormula(base: Formula, exponent: string): Formula {
  const operand = asOperand(base, ATOM);
  // An indicator function already has a subscript, so it needs brackets before it gets an exponent.
  return { tex: `${isCondition(base) ? bracketed(operand) : operand}^{${exponent}}`, precedence: POWER };
}

function productFormula(left: Formula, right: Formula): Formula {
  const { hasLeadingMinus } = left;
  const leftTex = hasLeadingMinus ? left.tex : asOperand(left, PRODUCT);
  const rightTex = asOperand(right, PRODUCT);
  // A thin space is enough between factors, except that a digit after it would look like part of the previous number.
  const separator = /^(\d|\\frac\{\d)/.test(rightTex) ? '\\cdot ' : '\\,';
  return { tex: leftTex + separator + rightTex, precedence: hasLeadingMinus ? SUM : PRODUCT, hasLeadingMinus };
}

function prefixFormula(operator: string, operand: Formula): Formula {
  if (operator === '+') return operand;
  if (operator === 'not') return { tex: `\\text{not }${bracketed(asCondition(operand))}`, precedence: COMPARISON };
  return { tex: `-${asOperand(operand, PRODUCT)}`, precedence: SUM, hasLeadingMinus: true };
}

function infixFormula(operator: string, left: Formula, right: Formula): Formula {
  if (operator in RELATIONS)
    return { tex: `${asOperand(left)} ${RELATIONS[operator]} ${asOperand(right)}`, precedence: COMPARISON };
  switch (operator) {
    case 'and':
    case 'or': {
      const clause = (side: Formula): string => (side.precedence === LOGIC ? bracketed(side.tex) : asCondition(side));
      return { tex: `${clause(left)}\\text{ ${operator} }${clause(right)}`, precedence: LOGIC };
    }
    case 'given':
      return { tex: `${asOperand(left)} \\mid ${asCondition(right)}`, precedence: SUM };
    case '*':
      return productFormula(left, right);
    case '/':
      return { tex: `\\frac{${asOperand(left)}}{${asOperand(right)}}`, precedence: POWER };
    case '^':
      return powerFormula(left, asOperand(right));
    default:
      return { tex: `${asOperand(left)} ${operator} ${asOperand(right, PRODUCT)}`, precedence: SUM };
  }
}

/** Returns the symbol of a called function. A table that the model declares is typeset like any other name. */
function functionSymbol(token: Token): string {
  const name = token.text;
  const isDeclaredByModel = !FUNCTIONS.has(name) || (token as Word).meaning?.kind === 'table';
  if (isDeclaredByModel) return nameTex(name);
  return Object.hasOwn(FUNCTION_SYMBOLS, name) ? FUNCTION_SYMBOLS[name] : `\\mathrm{${keepAlphanumeric(name)}}`;
}

/** Converts a call of `mean`, `variance` or `covariance` under `derive`. */
function statisticFormula(name: string, args: readonly Formula[]): Formula {
  if (name === 'mean') return atom(`\\mathrm{E}${bracketed(commaSeparated(args), '[', ']')}`);
  return atom(`\\mathrm{${name === 'variance' ? 'Var' : 'Cov'}}${bracketed(commaSeparated(args))}`);
}

/** Converts a function call. Functions that have their own notation, such as a square root, get that notation. */
function callFormula(call: Syntax, args: readonly Formula[]): Formula {
  const name = call.token.text;
  const first = args.length ? asOperand(args[0]) : '';
  if (call.token.isStatistic) return statisticFormula(name, args);
  if (name === 'sqrt') return { tex: `\\sqrt{${first}}`, precedence: POWER };
  if (name === 'abs') return atom(`\\left|${first}\\right|`);
  if (name === 'floor' || name === 'ceil') return atom(bracketed(first, `\\l${name} `, `\\r${name} `));
  if (name === 'pow') return powerFormula(args[0], asOperand(args[1]));
  if (name === 'exp' && !isTall(first) && !first.includes('^') && first.length < MAX_EXPONENT_LENGTH)
    return powerFormula(atom('\\mathrm{e}'), first);
  const isPositivePart = name === 'max' && args.length === 2 && call.args[1].token.text === '0';
  if (isPositivePart) return powerFormula(atom(bracketed(first)), '+');
  if (name === 'if') {
    const [condition, ifTrue, ifFalse] = args;
    const cases = `${asOperand(ifTrue)} & \\text{if }${asCondition(condition)}\\\\${asOperand(ifFalse)} & \\text{otherwise}`;
    return { tex: `\\begin{cases}${cases}\\end{cases}`, precedence: SUM };
  }
  return atom(functionSymbol(call.token) + bracketed(commaSeparated(args)));
}

/** A parsed expression, with the formula of each of its nodes. */
interface TypesetTree {
  readonly root: Syntax;
  readonly formulaOf: (node: Syntax) => Formula;
}

/** Converts the expressions of one model to LaTeX, and records the names that they use. */
export class Typesetter {
  /** `usedNames` receives the names in all converted expressions. An element such as `X[i]` counts as its family. */
  constructor(
    private readonly names: TemplateNames,
    readonly usedNames = new Set<string>(),
  ) {}

  /**
   * Returns the LaTeX of each term of an expression, with the sign that precedes it, so that a line can break between
   * terms. If `isPredicate` is true, it returns the whole expression as a condition instead.
   */
  terms(tokens: readonly Token[], isPredicate = false): string[] {
    const templateWithoutEnd = readTemplate(tokens, this.names).slice(0, -1);
    const { root, formulaOf } = this.typesetTree(templateWithoutEnd);
    if (isPredicate) return [asCondition(formulaOf(root))];
    // A sum is parsed as ((a + b) + c), so the terms are collected from the right.
    const laterTerms: string[] = [];
    let node = root;
    while (node.kind === 'infix' && /^[-+]$/.test(node.token.text)) {
      // The empty group makes LaTeX space the sign as a binary operator.
      laterTerms.unshift(`{}${node.token.text} ${asOperand(formulaOf(node.args[1]), PRODUCT)}`);
      node = node.args[0];
    }
    return [asOperand(formulaOf(node)), ...laterTerms];
  }

  /**
   * Parses a template, which is a list of tokens in which each indexed element such as `X[i]` and each sum over an
   * index is one item, and converts all its nodes. The parser does not know those two kinds of item, so each of them is
   * converted first, and a placeholder name stands in for it.
   */
  private typesetTree(template: Template): TypesetTree {
    const placeholders = new Map<Token, Formula>();
    const tokens = template.map((part): Token => {
      if (part.kind !== 'element' && part.kind !== 'sum') return part;
      const placeholder: Token = { kind: 'name', text: '…', start: part.start, end: part.end };
      placeholders.set(placeholder, part.kind === 'sum' ? this.sumFormula(part) : this.elementFormula(part));
      return placeholder;
    });
    const end: Token = { kind: 'end', text: '', start: 0, end: 0 };
    const { root, nodes } = parseExpression([...tokens, end], this.names.isDeclared('not'));

    // `nodes` lists every node after its arguments.
    const formulas = new Map<Syntax, Formula>();
    const formulaOf = (node: Syntax): Formula => formulas.get(node) as Formula;
    for (const node of nodes)
      formulas.set(node, placeholders.get(node.token) ?? this.nodeFormula(node, node.args.map(formulaOf)));
    return { root, formulaOf };
  }

  private templateFormula(template: Template): Formula {
    const { root, formulaOf } = this.typesetTree(template);
    return formulaOf(root);
  }

  private sumFormula({ term, summedIndices }: Sum): Formula {
    const termTex = asOperand(this.templateFormula(term), PRODUCT);
    const indices = summedIndices.map((index) => nameTex(index)).join();
    return { tex: `\\sum_{${indices}} ${termTex}`, precedence: SUM };
  }

  private elementFormula({ family, subscripts }: Element): Formula {
    this.usedNames.add(family);
    const subscriptsTex = subscripts.map((subscript) => asOperand(this.templateFormula(subscript)));
    return atom(nameTex(family, this.isDifferential(family), subscriptsTex));
  }

  private nameFormula({ text, value }: Token): Formula {
    const [family] = text.split('[');
    this.usedNames.add(family);
    return atom(value === Math.E ? '\\mathrm{e}' : nameTex(text, this.isDifferential(family)));
  }

  /** A name that starts with d is a differential, such as `dt` or `dW`, unless the model declares it. */
  private isDifferential(name: string): boolean {
    return name.startsWith('d') && !this.names.isDeclared(name);
  }

  private nodeFormula(node: Syntax, args: readonly Formula[]): Formula {
    const { token } = node;
    switch (node.kind) {
      case 'number':
        return numberFormula(token.text);
      case 'name':
        return this.nameFormula(token);
      case 'prefix':
        return prefixFormula(token.text, args[0]);
      case 'infix':
        return infixFormula(token.text, args[0], args[1]);
      case 'list':
        return atom(bracketed(commaSeparated(args), '\\{', '\\}'));
      case 'call':
        return callFormula(node, args);
    }
  }
}
