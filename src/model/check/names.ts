/**
 * The symbol table of a model: the names that it declares, and the differentials that follow from them, such as `dX`
 * for a state `X`. Building the table rejects names that clash.
 */
import { quote } from '../../util/text.js';
import { LIMITS } from '../limits.js';
import type { Named } from '../read/shape.js';
import { failAt, type Span } from '../syntax/span.js';

/** A declared name. All five kinds share one namespace. */
export interface Declaration extends Named {
  /** A mark is a random number that is drawn at each jump of a jump process, such as the size of the jump. */
  readonly kind: 'parameter' | 'state' | 'definition' | 'mark' | 'table';
  /** Its position among the declarations of the same kind. */
  readonly index: number;
}

/** What a differential is the increment of. */
type DifferentialKind = 'time' | 'state' | 'jump' | 'noise';

export class Names {
  private readonly declarationsByName = new Map<string, Declaration>();
  private readonly differentials = new Map<string, DifferentialKind>([['dt', 'time']]);
  private implicitNoiseCount = 0;

  constructor(
    readonly declarations: readonly Declaration[],
    jumps: readonly Named[],
    /** The model's `noises` list. Without one, any other name that starts with `dW` is a noise. */
    readonly listedNoises: readonly Named[] | undefined,
    /** The names of the events. They have a separate namespace, so an event may share its name with a parameter. */
    readonly events: readonly string[] = [],
  ) {
    for (const declaration of declarations) this.declare(declaration);
    for (const declaration of declarations)
      if (declaration.kind === 'state') this.addDifferential('state', declaration);
    for (const jump of jumps) this.addDifferential('jump', jump);
    for (const noise of listedNoises ?? []) this.addDifferential('noise', noise);
    for (const { name, kind, span } of declarations) {
      if (!this.hasDifferential(name) && !this.isImplicitNoise(name)) continue;
      failAt(
        span,
        `${quote(name)} is the differential of ${name.slice(1)}, so it cannot name a ${kind}. Rename the ${kind}.`,
      );
    }
  }

  private declare(declaration: Declaration): void {
    const { name, kind, span } = declaration;
    if (name === 't') failAt(span, `"t" is the time, so it cannot name a ${kind}. Choose another name.`);
    const earlierKind = this.declaration(name)?.kind;
    if (earlierKind === 'state' && kind === 'state')
      failAt(span, `${quote(name)} has two equations. Remove one of them.`);
    if (earlierKind) failAt(span, `${quote(name)} is already the name of a ${earlierKind}. Rename one of them.`);
    this.declarationsByName.set(name, declaration);
  }

  private addDifferential(kind: DifferentialKind, { name, span }: Named): void {
    const earlierKind = this.differentials.get(`d${name}`);
    if (earlierKind === kind) failAt(span, `The ${kind} ${quote(name)} is listed twice. Remove one of them.`);
    if (earlierKind) {
      const article = earlierKind === 'time' ? 'the' : 'a';
      failAt(span, `${quote(name)} already names ${article} ${earlierKind}. Rename the ${kind}.`);
    }
    this.differentials.set(`d${name}`, kind);
  }

  /** Returns the declaration of a name, if it has one. */
  declaration(name: string): Declaration | undefined {
    return this.declarationsByName.get(name);
  }

  /** Returns whether using this name would declare a noise: it starts with `dW`, and the model has no `noises` list. */
  isImplicitNoise(name: string): boolean {
    return !this.listedNoises && name.startsWith('dW');
  }

  /** Returns whether the name is one of the differentials so far. Unlike `useDifferential`, it never adds one. */
  hasDifferential(name: string): boolean {
    return this.differentials.has(name);
  }

  /** The names of the differentials so far, including the implicit noises that have been used. */
  get differentialNames(): string[] {
    return [...this.differentials.keys()];
  }

  /**
   * Returns the kind of a differential, or `undefined` for any other name. The first use of an implicit noise adds it.
   */
  useDifferential(name: string, span: Span): DifferentialKind | undefined {
    if (!this.hasDifferential(name) && this.isImplicitNoise(name)) {
      this.implicitNoiseCount++;
      if (this.implicitNoiseCount > LIMITS.noises)
        failAt(span, `A model may have at most ${LIMITS.noises} noises. Use fewer of them.`);
      this.differentials.set(name, 'noise');
    }
    return this.differentials.get(name);
  }
}
