/** Puts a system, a method, jumps and functionals together as one program. */
import { distanceInside, NEAR_DEVIATIONS } from '../methods/boundary-steps.js';
import type { Method } from '../methods/method.js';
import { qe } from '../methods/qe.js';
import { jacobianAt } from '../methods/stiff.js';
import { isLarge } from '../model/size.js';
import * as g from '../symbolic/build.js';
import type { Node } from '../symbolic/node.js';
import { decayRate } from '../system/jacobian.js';
import { deterministicSwitches } from '../system/structure.js';
import type { System } from '../system/system.js';
import { Events } from './features/events.js';
import { Faults, overflows } from './faults.js';
import { Functionals } from './features/functionals.js';
import { Grading } from './features/grading.js';
import { Smoothing } from './features/smoothing.js';
import { Instants } from './features/singular-times.js';
import { Jumps, LOCATING_HALVINGS } from './features/jumps.js';
import { Layout } from './layout.js';
import { observe } from './observe.js';
import { withOccupations } from './features/occupation.js';
import { isNearPole, keepAway, refuseCrossings, splitStep } from './features/poles.js';
import type { Program, Transition } from './program.js';
import { isExactBetweenJumps, Reactions } from './features/reactions.js';
import { makeFrame, makeStep, type Frame } from './step.js';
import { halvings, scale, stepLength } from './variables.js';
import { freeEnds, keepWallsApart } from './features/reflecting-boundaries.js';

/** What a stage evaluates, as the model has it, so that a failure can quote it. */
function domainOf({ instance, components }: System): Node[] {
  const { states } = instance.definition;
  return [
    ...states.flatMap(({ drift, diffusion }) => [drift, ...diffusion.values()]),
    ...components.slice(states.length).map(({ itoDrift }) => itoDrift),
  ];
}

/** Judged at the start of a step, so that the choice of step does not depend on the noise to come. */
function isNearBound(frame: Frame, { fastVariables: relaxes }: Method): Node {
  const { layout } = frame;
  const slots = layout.slots();
  const at = frame.at(slots, 0);
  const slopes = relaxes && jacobianAt(layout.system, at);
  // A state that relaxes within the step goes no further than its mirror image, and spreads no wider than its own law.
  const horizon = (i: number, weight: number): Node =>
    slopes ? g.div(stepLength, g.add(1, g.mul(weight, stepLength, decayRate(slopes, i)))) : stepLength;
  const tests = layout.system.components.flatMap(({ bounds, itoDrift, variance }, i) =>
    bounds.map((bound) => {
      const approach = g.mul(g.min(g.mul(bound.inward, at(itoDrift)), 0), horizon(i, 0.5));
      const room = g.add(distanceInside(bound, slots[i]), approach);
      return g.le(
        g.mul(room, g.abs(room)),
        g.mul(at(variance), g.mul(NEAR_DEVIATIONS * NEAR_DEVIATIONS, horizon(i, 2))),
      );
    }),
  );
  return g.or(...tests);
}

/** A switch after the last stage would go unseen at every level, so one that a phase throws is located like a jump. */
function locateSwitches(frame: Frame, next: readonly Node[]): void {
  const { layout } = frame;
  const [from, to] = [layout.slots(), next].map((slots, elapsed) => frame.at(layout.confined(slots), elapsed));
  const thrown = deterministicSwitches(layout.system).map((node) => g.apply('ne', from(node), to(node)));
  frame.halve.push(g.and(g.or(...thrown), g.lt(halvings, LOCATING_HALVINGS)));
}

/**
 * `compensated` lists the components that carry their rounding error from step to step, as f32 may need. Where it
 * `smooths`, the observables get stand-ins for their sensitivities.
 */
export function assemble(
  system: System,
  method: Method,
  compensated: readonly number[] = [],
  smooths = false,
): Program {
  const { components, instance } = system;
  const { definition } = instance;
  const layout = new Layout(system);
  const jumps = new Jumps(layout, method);
  const functionals = new Functionals(layout);
  const events = new Events(layout);
  const reactions = method.endsAtJumps && new Reactions(layout, jumps);
  const { remainders } = layout;
  for (const i of compensated) remainders.set(i, layout.addSlot(g.ZERO));
  const instants = new Instants(layout);
  const grading = method.fastVariables === 'by short steps' ? new Grading(layout) : undefined;
  const smoothing = smooths ? new Smoothing(layout) : undefined;
  const y = layout.slots().slice(0, components.length);
  const stepped = { ...system, components: [...components, ...jumps.integrals] };
  const start = [...y, ...jumps.integrals.map(() => g.ZERO)];
  const newFrame = (): Frame => makeFrame(layout, new Faults(), instants.timeAt);

  const transition = (scheme: Method, splits = false): Transition => {
    const frame = newFrame();
    const { faults } = frame;
    const step = makeStep(frame, stepped, start, domainOf(stepped), (stage, elapsed) => {
      keepAway(frame, stage, elapsed);
      refuseCrossings(frame, stage, elapsed);
      return stage;
    });
    const outcome = splits ? splitStep(frame, stepped, start, scheme, domainOf(stepped)) : scheme.step(step);
    const { changes, exactValues: landings, errors = [] } = withOccupations(layout, outcome);
    const next = layout.slots();
    y.forEach((from, i) => {
      const [landing, remainder] = [landings?.get(i), remainders.get(i)];
      const change = g.add(changes[i], remainder ?? 0);
      next[i] = landing ?? (remainder ? g.apply('opaque', g.add(from, change)) : g.add(from, change));
      if (remainder) next[remainder.value] = landing ? g.ZERO : g.sub(change, g.apply('opaque', g.sub(next[i], from)));
    });
    // Rejecting a step that ends where the model is undefined spares the next one a failure.
    if (scheme.adaptive) step.stage(next.slice(0, components.length), 1);
    else if (!splits) keepAway(frame, next, 1);
    refuseCrossings(frame, next, 1);
    locateSwitches(frame, next);
    instants.apply(frame, next);
    grading?.apply(frame, next);
    keepWallsApart(frame);
    const diffused = [...next];
    const course = events.watch(frame, next, freeEnds(frame, changes, next));
    if (reactions) reactions.apply(frame, next);
    else jumps.apply(frame, outcome, next, course.mayFire);
    events.settle(frame, next, course);
    functionals.record(course, next, faults);
    smoothing?.record(diffused, next);
    faults.add(overflows(next.slice(0, components.length)), 'a state overflowed, or its equation divided by zero');
    const relative = errors
      .slice(0, components.length)
      .map((error, i) => g.div(g.abs(error), components[i].logarithmic ? 1 : g.add(scale(i), g.abs(y[i]))));
    const worst = g.select(instants.isLast, 0, g.max(jumps.error(outcome), ...relative));
    const whole: Transition = {
      next,
      error: method.adaptive ? worst : g.ZERO,
      halve: g.and(g.or(...new Set(frame.halve)), g.not(instants.isLast)),
      faults: faults.list(),
    };
    return reactions ? reactions.cut(whole, events.isPending(), events.stopped) : events.freeze(whole);
  };

  const startFaults = new Faults();
  components.forEach(({ bounds, name }, i) => {
    for (const bound of bounds)
      startFaults.add(g.lt(distanceInside(bound, layout.initial[i]), 0), `${name} starts outside its bounds`);
  });
  functionals.start(startFaults);
  smoothing?.start();
  events.start(startFaults);
  smoothing?.start();
  if (definition.events.length) functionals.start(startFaults, true);
  const isIto = method.form === 'ito';
  const nearPole = newFrame().at(layout.confined(y), 0)(isNearPole(system));
  const when = g.and(g.not(events.stopped), g.or(isIto ? 0 : isNearBound(newFrame(), method), nearPole));
  return {
    noises: definition.noises.length,
    adaptive: method.adaptive,
    usesLoops: isLarge(definition),
    initial: layout.initial,
    startFaults: startFaults.list(),
    step: transition(method),
    nearBound: when === g.ZERO ? undefined : { when, step: transition(isIto ? method : qe, nearPole !== g.ZERO) },
    observation: observe(layout, isIto, smoothing),
    repeatSlot: reactions?.repeats.value,
    isExact: reactions && isExactBetweenJumps(system),
    stopped: events.stopped === g.ZERO ? undefined : events.stopped,
    signals: layout.signals,
    exerciseRights: [...functionals.rights.values()],
    remainderOf: new Map([...remainders, ...functionals.remainders].map(([i, remainder]) => [remainder.value, i])),
  };
}
