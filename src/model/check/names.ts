/** The names that a model declares, and the differentials that follow from them. */
import { formatNames, quote, suggestion } from '../../util/text.js';
import { adviceOnFunction, adviceOnName } from '../advice.js';
import { adviceOnElements } from '../indexed/elements.js';
import { LIMITS } from '../limits.js';
import type { Named } from '../read/shape.js';
import { spellOutGreek } from '../syntax/greek.js';
import type { Token } from '../syntax/lexer.js';
import { failAt, type Span } from '../syntax/span.js';
import { CONSTANTS, FUNCTIONS } from './builtins.js';

export interface Declaration extends Named {
  readonly kind: 'parameter' | 'state' | 'definition' | 'mark' | 'table';
  /** Among its kind. */
  readonly index: number;
}

type Differential = 'time' | 'state' | 'jump' | 'noise';

export class Names {
  private readonly declared = new Map<string, Declaration>();
  private readonly differentials = new Map<string, Differential>([['dt', 'time']]);
  private foundNoises = 0;

  /** Without `noises`, any other name that starts with `dW` is a noise. */
  constructor(
    declarations: readonly Declaration[],
    jumps: readonly Named[],
    private readonly noises: readonly Named[] | undefined,
    /** They have names of their own, so a parameter and an event may share one. */
    readonly events: readonly string[] = [],
  ) {
    for (const declaration of declarations) this.declare(declaration);
    for (const declaration of declarations)
      if (declaration.kind === 'state') this.addDifferential('state', declaration);
    for (const jump of jumps) this.addDifferential('jump', jump);
    for (const noise of noises ?? []) this.addDifferential('noise', noise);
    for (const { name, kind, span } of declarations) {
      const of = name.slice(1);
      if (this.differentials.has(name) || this.looksLikeNoise(name))
        failAt(span, `${quote(name)} is the differential of ${of}, so it cannot name a ${kind}. Rename the ${kind}.`);
    }
  }

  private declare(declaration: Declaration): void {
    const { name, kind, span } = declaration;
    if (name === 't') failAt(span, `"t" is the time, so it cannot name a ${kind}. Choose another name.`);
    const earlier = this.declared.get(name)?.kind;
    if (earlier === 'state' && kind === 'state') failAt(span, `${quote(name)} has two equations. Remove one of them.`);
    if (earlier) failAt(span, `${quote(name)} is already the name of a ${earlier}. Rename one of them.`);
    this.declared.set(name, declaration);
  }

  private addDifferential(kind: Differential, { name, span }: Named): void {
    const earlier = this.differentials.get(`d${name}`);
    if (earlier === kind) failAt(span, `The ${kind} ${quote(name)} is listed twice. Remove one of them.`);
    if (earlier)
      failAt(span, `${quote(name)} already names ${earlier === 'time' ? 'the' : 'a'} ${earlier}. Rename the ${kind}.`);
    this.differentials.set(`d${name}`, kind);
  }

  private looksLikeNoise(name: string): boolean {
    return !this.noises && name.startsWith('dW');
  }

  declaration(name: string): Declaration | undefined {
    return this.declared.get(name);
  }

  /** A noise that is not listed comes to exist by this call. */
  differential(name: string, span: Span): Differential | undefined {
    if (!this.differentials.has(name) && this.looksLikeNoise(name)) {
      if (++this.foundNoises > LIMITS.noises) failAt(span, `A model may have at most ${LIMITS.noises} noises.`);
      this.differentials.set(name, 'noise');
    }
    return this.differentials.get(name);
  }

  private isKnown(name: string): boolean {
    return name === 't' || this.declared.has(name) || this.differentials.has(name) || this.looksLikeNoise(name);
  }

  failUnknownName(token: Token): never {
    failAt(token, `Unknown name ${quote(token.text)}. ${this.adviceOn(token.text)}`);
  }

  private adviceOn(name: string): string {
    const onElements = adviceOnElements(name, [...this.declared.keys(), ...this.differentials.keys()]);
    if (onElements) return onElements;
    if (this.events.includes(name)) return `It is an event, so write count(${name}), first(${name}) or at(x, ${name}).`;
    const builtin = FUNCTIONS.get(name);
    if (builtin) return `To call the function, write ${name}(${builtin.usage}).`;
    if (this.noises?.some((noise) => noise.name === name && name[0] === 'd'))
      return 'List it under "noises" without the "d".';
    const started = /^(.+?)_?[0₀]$/.exec(name)?.[1];
    if (started && this.declared.get(started)?.kind === 'state')
      return `For the initial value of ${started}, declare ${started}0 under "parameters", and give it under "initial".`;
    const [bare, untimed] = [name.replace(/_t$/, ''), spellOutGreek(name.replace(/_t$/, ''))];
    if (bare !== name && this.differentials.has(`d${bare}`)) return this.adviceOn(bare);
    if (this.differentials.has(`d${name}`) || (this.looksLikeNoise(`d${name}`) && /^W\d*(_t)?$/.test(name))) {
      return `Only its differential d${name} exists. To use its running total, add a state such as "dZ = d${name}"; white noise is d${name}/dt.`;
    }
    const known = adviceOnName(name);
    if (known) return known;
    if (this.noises && name.startsWith('dW')) {
      return `Add it to "noises", or use one listed there: ${formatNames(this.noises.map((noise) => `d${noise.name}`))}.`;
    }
    for (let cut = Math.min(name.length - 1, 40); cut > 0; cut--) {
      const [left, right] = [name.slice(0, cut), name.slice(cut)];
      if (this.isKnown(left) && this.isKnown(right))
        return `To multiply, write ${left}*${right}. Otherwise declare it under "parameters".`;
    }
    if (/^d(\p{Lu}|[wzbq]([\d_]|$))/u.test(name) && bare.length < 8) {
      const noises = [...(this.noises ?? []).map((noise) => noise.name), bare.slice(1)];
      return (
        `If it is a Wiener increment, add the line "noises: [${formatNames(noises)}]", with any other noises. ` +
        `Otherwise list ${bare.slice(1)} under "jumps", or give it an equation.`
      );
    }
    if (/.d(t|W.*)$/.test(name))
      return 'If it is a product, set its factors apart with * and declare each. Pasting may have lost a "^" or a "/" in it.';
    const candidates = [
      ...this.declared.keys(),
      ...CONSTANTS.keys(),
      ...(this.noises ? [] : ['dW']),
      ...this.differentials.keys(),
    ];
    return suggestion(name, candidates, `Declare ${untimed === name ? 'it' : untimed} under "parameters" or "define".`);
  }

  /** Explains `name(…)` where the name is no function. */
  failUnknownFunction(token: Token, argumentCount: number): never {
    const name = token.text;
    const kind = this.declared.get(name)?.kind;
    if (kind && FUNCTIONS.has(name)) {
      failAt(token, `The ${kind} ${quote(name)} hides the function of that name. Rename it, or write * to multiply.`);
    }
    if (!kind && (this.differentials.has(`d${name}`) || /^W\d*$/.test(name))) this.failUnknownName(token);
    if (this.isKnown(name) || CONSTANTS.has(name)) {
      failAt(
        token,
        `${quote(name)} is not a function. To multiply, write * before the "("; for its value, write the name alone.`,
      );
    }
    const tables = [...this.declared.values()].flatMap((one) => (one.kind === 'table' ? one.name : []));
    const own = `For a function of your own, put its formula under "define" and write ${name} alone.`;
    const advice =
      adviceOnFunction(name, argumentCount) ??
      (/^d[A-Zwz]/.test(name) ? this.adviceOn(name) : undefined) ??
      suggestion(name, [...tables, ...FUNCTIONS.keys()], `${own} Built in are ${[...FUNCTIONS.keys()].join(', ')}.`);
    failAt(token, `Unknown function ${quote(name)}. ${advice}`);
  }
}
