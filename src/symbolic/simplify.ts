/** Cancels and collects factors, as in sqrt(x) * 1/(2 sqrt(x)), so that results are finite at x = 0 and cheap. */
import { add, constant, div, mul, neg, ONE, pow, rebuild, select, sub, ZERO } from './build.js';
import { fold, topologicalOrder, mayContain, type Node } from './node.js';

interface Term {
  readonly coefficient: number;
  /** Exponents by base. */
  readonly factors: ReadonlyMap<Node, Node>;
}

interface Form {
  readonly node: Node;
  readonly terms: readonly Term[];
}

/** Products of sums grow exponentially when expanded, and a longer sum seldom has a factor to cancel. */
const MOST_TERMS = 32;

const single = (base: Node, exponent: Node = ONE): Term => ({ coefficient: 1, factors: new Map([[base, exponent]]) });
const scaled = (term: Term, by: number): Term => ({ ...term, coefficient: by * term.coefficient });
const isNatural = (exponent: Node): boolean =>
  exponent.op === 'constant' && Number.isInteger(exponent.value) && exponent.value > 0;

function product(a: Term, b: Term, power = 1): Term {
  const factors = new Map(a.factors);
  for (const [base, exponent] of b.factors) {
    const total = add(factors.get(base) ?? ZERO, mul(power, exponent));
    if (total === ZERO) factors.delete(base);
    else factors.set(base, total);
  }
  return { coefficient: a.coefficient * b.coefficient ** power, factors };
}

function collect(terms: readonly Term[]): Term[] {
  const alike = new Map<string, Term>();
  for (const term of terms) {
    const key = String([...term.factors].map(([base, exponent]) => `${base.id}^${exponent.id}`).sort());
    alike.set(key, { ...term, coefficient: term.coefficient + (alike.get(key)?.coefficient ?? 0) });
  }
  return [...alike.values()].filter((term) => term.coefficient !== 0);
}

function termToNode({ coefficient, factors }: Term, slow: number): Node {
  const quotient = (start: Node, isSlow: boolean): Node => {
    const chosen = [...factors].filter(([base, power]) => isSlow === !((base.families | power.families) & ~slow));
    const isBelow = (power: Node): boolean => power.op === 'constant' && power.value < 0;
    const above = chosen.filter(([, power]) => !isBelow(power)).map(([base, power]) => pow(base, power));
    const below = chosen.filter(([, power]) => isBelow(power)).map(([base, power]) => pow(base, neg(power)));
    return div(mul(start, ...above), mul(...below));
  };
  return quotient(quotient(constant(coefficient), true), false);
}

/** By `slow`. A sum that many graphs share is then simplified once. */
const forms = new Map<number, WeakMap<Node, Form>>();

/** `slow` names the families that change rarely; their factors are grouped, to be computed once. */
export function simplify(graph: Node, slow = 0): Node {
  const fromTerms = (all: readonly Term[]): Form => {
    const terms = collect(all);
    const node = terms.reduce(
      (sum, term) =>
        term.coefficient < 0 ? sub(sum, termToNode(scaled(term, -1), slow)) : add(sum, termToNode(term, slow)),
      ZERO,
    );
    return { node, terms };
  };
  const whole = (node: Node): Form => ({
    node,
    terms: [node.op === 'constant' ? { coefficient: node.value, factors: new Map() } : single(node)],
  });
  const asOne = (form: Form): Term => (form.terms.length === 1 ? form.terms[0] : whole(form.node).terms[0]);
  // Expanding (x - 500)^3 would lose digits, so a sum is opened only if it holds a root or a divisor to cancel.
  const opened = (form: Form): readonly Term[] =>
    form.terms.some((term) => [...term.factors].some(([base, power]) => base.families & ~slow && !isNatural(power)))
      ? form.terms
      : [asOne(form)];

  const formOf = (node: Node, [a, b, ...rest]: readonly Form[]): Form => {
    const rebuilt = (): Node => rebuild(node, node.args.length ? [a, b, ...rest].flatMap((f) => f?.node ?? []) : []);
    switch (node.op) {
      case 'neg':
        return { node: neg(a.node), terms: a.terms.map((term) => scaled(term, -1)) };
      case 'add':
      case 'sub': {
        const terms = [...a.terms, ...b.terms.map((term) => scaled(term, node.op === 'add' ? 1 : -1))];
        if (terms.length > MOST_TERMS) return whole(rebuilt());
        return collect(terms).length < terms.length ? fromTerms(terms) : { node: rebuilt(), terms };
      }
      case 'mul': {
        const [left, right] = [opened(a), opened(b)];
        if (left.length * right.length > MOST_TERMS) return whole(rebuilt());
        return fromTerms(left.flatMap((x) => right.map((y) => product(x, y))));
      }
      case 'div':
        return fromTerms(opened(a).map((term) => product(term, asOne(b), -1)));
      case 'sqrt':
        return { node: rebuilt(), terms: [single(a.node, constant(0.5))] };
      case 'pow':
        return { node: rebuilt(), terms: [single(a.node, b.node)] };
      default:
        return whole(rebuilt());
    }
  };
  const known = forms.get(slow) ?? new WeakMap<Node, Form>();
  forms.set(slow, known);
  const isWhole = ({ op }: Node): boolean => op === 'table' || op === 'data';
  const knownOf = (node: Node): Form => known.get(node) as Form;
  for (const node of topologicalOrder([graph], (part) => known.has(part) || isWhole(part)))
    if (!known.has(node)) known.set(node, isWhole(node) ? whole(node) : formOf(node, node.args.map(knownOf)));
  return knownOf(graph).node;
}

/** `graph / factor` without a division, or undefined where `factor` is not a factor of every term. */
export function divideOut(graph: Node, factor: Node): Node | undefined {
  const lacksFactor = (node: Node): boolean => factor.op === 'variable' && !mayContain(node, factor);
  const divided = (node: Node, [a, b, c]: readonly (Node | undefined)[]): Node | undefined => {
    if (node === factor || node === ZERO) return node === factor ? ONE : ZERO;
    const [first, second] = node.args;
    switch (node.op) {
      case 'add':
      case 'sub':
        return a && b && rebuild(node, [a, b]);
      case 'mul':
        return a ? mul(a, second) : b && mul(first, b);
      case 'div':
        return a && div(a, second);
      case 'neg':
        return a && neg(a);
      case 'select':
        return b && c && select(first, b, c);
      default:
        return undefined;
    }
  };
  return fold([graph], divided, lacksFactor)[0];
}
