/** A program as JavaScript functions, in f64. */
import * as programs from '../../compile/program.js';
import type { Fault, Program, Transition } from '../../compile/program.js';
import * as v from '../../compile/variables.js';
import { TIME } from '../../model/definition.js';
import { DataLayout } from '../../symbolic/data.js';
import { emit, JAVASCRIPT, type EmittedCode } from '../../symbolic/emit.js';
import { subgraphsWithin, type Node } from '../../symbolic/node.js';
import { compileLoops } from './loops.js';
import { ACCEPT, MUST_HALVE, Input, ERROR_TOO_LARGE, type CompiledProgram, type Stage } from './stages.js';

export { ACCEPT, MUST_HALVE as HOLDS_JUMP, Input, ERROR_TOO_LARGE as TOO_ROUGH, type CompiledProgram as Compiled };

const ARRAYS = new Map([
  [v.SLOT, 'y'],
  [v.INCREMENT, 'w'],
  [v.AREA, 'a'],
]);
const CLOCK = new Map<number, number>([
  [TIME, Input.time],
  [v.STEP_LENGTH, Input.length],
  [v.CLOSES_ROOT, Input.closes],
  [v.HALVINGS, Input.halvings],
]);

const compiled = new WeakMap<Program, CompiledProgram>();

function compileAnew(program: Program): CompiledProgram {
  const stepGraphs = programs.stepGraphs(program);
  const usesAreas = stepGraphs.some((node) => node.families & v.AREA);
  if (program.usesLoops) return { ...compileLoops(program), usesAreas };
  const observed = programs.observationGraphs(program.observation);
  const all = [...stepGraphs, ...observed, ...programs.startGraphs(program)];
  const fixed = subgraphsWithin(all, v.FIXED);
  const data = new DataLayout(all);
  const prepared = subgraphsWithin(stepGraphs, v.FIXED | v.STEP_LENGTH | v.SIGNAL).filter(
    (node) => node.op !== 'variable' && node.families & ~v.FIXED,
  );
  const fixedAt = Input.signals + program.signals.length;
  const places = new Map([...fixed, ...prepared].map((node, i) => [node, fixedAt + i]));
  const reasons = programs.failureReasons(program);
  const read = (block: Node, position: string): string =>
    `e[${fixedAt + places.size + data.offsetOf(block)} + (${position} | 0)]`;

  const placeOf = (node: Node): number | undefined =>
    places.get(node) ?? (node.family === v.SIGNAL ? Input.signals + node.value : CLOCK.get(node.family));
  const code = (graphs: readonly Node[], placesKnown = places.size): EmittedCode =>
    emit(graphs, JAVASCRIPT, {
      known: (node) => {
        const array = ARRAYS.get(node.family);
        if (array) return `${array}[${node.value}]`;
        return (placeOf(node) ?? Infinity) < fixedAt + placesKnown ? `e[${placeOf(node)}]` : undefined;
      },
      read,
      external: ({ family, value }, args) =>
        `${args.at(-1)} !== 0 ? noise.${family === v.UNIFORM ? 'uniform' : 'normal'}(${args.at(-3) ?? value}, ${args.at(-2)}) : 0.5`,
    });
  const assign = (
    from: EmittedCode,
    values: readonly Node[],
    target: (i: number) => string = (i) => `out[${i}]`,
  ): string => [from.statements, ...values.map((value, i) => `${target(i)} = ${from.number(value)};`)].join('\n');
  const report = (from: EmittedCode, faults: readonly Fault[]): string =>
    faults.map(({ when, reason }) => `if (${from.test(when)}) return ${reasons.indexOf(reason)};`).join('\n');
  const plain = (values: readonly Node[], faults: readonly Fault[]): string => {
    const from = code([...values, ...faults.map(({ when }) => when)]);
    return `${assign(from, values)}\n${report(from, faults)}\nreturn ${ACCEPT};`;
  };
  const stepping = (transition: Transition): string => {
    const from = code(programs.transitionGraphs(transition));
    return `${assign(from, transition.next)}
      e[${Input.error}] = ${from.number(transition.error)};
      if (${from.test(transition.halve)} && e[${Input.deepest}] === 0) return ${MUST_HALVE};
      ${report(from, transition.faults)}
      return ${from.number(transition.error)} <= e[${Input.tol}] ? ${ACCEPT} : ${ERROR_TOO_LARGE};`;
  };
  const stage = (body: string, rescue?: Stage): Stage =>
    new Function('rescue', `return (y, out, e, noise) => { const w = noise.increments, a = noise.areas;\n${body}\n}`)(
      rescue,
    );

  const { nearBound } = program;
  const near = nearBound && code([nearBound.when]);
  const detour = near
    ? `{ ${near.statements}\nif (${near.test(nearBound.when)}) return rescue(y, out, e, noise); }`
    : '';
  const preparing = assign(code(prepared, fixed.length), prepared, (i) => `e[${fixedAt + fixed.length + i}]`);
  return {
    fixed,
    fixedAt,
    data,
    inputCount: fixedAt + places.size,
    usesAreas,
    prepare: new Function('e', preparing) as CompiledProgram['prepare'],
    start: stage(plain(program.initial, program.startFaults)),
    step: stage(detour + stepping(program.step), nearBound && stage(stepping(nearBound.step))),
    observe: stage(plain(program.observation.channels, program.observation.faults)),
  };
}

export function compileToJavaScript(program: Program): CompiledProgram {
  if (!compiled.has(program)) compiled.set(program, compileAnew(program));
  return compiled.get(program) as CompiledProgram;
}
