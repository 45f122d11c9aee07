/**
 * Finds out which parameter sets compile to the same program, by compiling them. The first set with a given program
 * becomes its template, and the others use the template's program and kernels.
 */
import { assemble } from '../compile/assemble.js';
import { makeJob } from '../compile/job.js';
import { methodNamed } from '../methods/methods.js';
import type { Instance } from '../model/definition.js';
import { scheduleOf } from '../model/instance.js';
import { collectGraphs } from '../model/variants.js';
import { BASE_SPEC } from '../plan/scales.js';
import { fold, type Node } from '../symbolic/node.js';
import { systemOf } from '../system/system.js';

/** The templates of one definition, for one method. */
export class Templates {
  private readonly byProgram = new Map<string, Instance>();
  /**
   * A number for each distinct expression. Equal graphs are normally the same object, but each compilation makes its
   * own blocks of data, and so its own copy of every graph that reads one.
   */
  private readonly expressionNumbers = new Map<string, number>();

  /** With `hasSensitivities`, the programs include the smoothed observables that sensitivities differentiate. */
  constructor(
    private readonly method: string,
    private readonly hasSensitivities: boolean,
  ) {}

  /** Compiles an instance, and returns the first instance that has had the same times and the same program. */
  templateOf(instance: Instance): Instance {
    const key = scheduleOf(instance) + this.describeProgram(instance);
    if (!this.byProgram.has(key)) this.byProgram.set(key, instance);
    return this.byProgram.get(key) as Instance;
  }

  private describeProgram(instance: Instance): string {
    const method = methodNamed(this.method);
    const program = this.hasSensitivities
      ? assemble(systemOf(instance, method.usesLogarithms), method, [], true)
      : makeJob(instance, { ...BASE_SPEC, method: method.name }).program;
    const graphs = collectGraphs(program);
    const numbers = fold<number>(graphs, (node, args) => this.numberOf(node, args));
    const numberByGraph = new Map<unknown, number>(graphs.map((graph, i) => [graph, numbers[i]]));
    return JSON.stringify(
      program,
      (_, value) => numberByGraph.get(value) ?? (value instanceof Map ? [...value] : value),
    );
  }

  private numberOf({ op, value, family, block }: Node, args: readonly number[]): number {
    const { expressionNumbers } = this;
    // The value of a block is a serial number, so its contents stand in for that.
    const contents = block ? `${block.numbers.join()} ${[...block.argumentAt]}` : value;
    const key = `${op} ${contents} ${family} ${args.join()}`;
    if (!expressionNumbers.has(key)) expressionNumbers.set(key, expressionNumbers.size);
    return expressionNumbers.get(key) as number;
  }
}
