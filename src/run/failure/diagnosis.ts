/**
 * Finds the state and the term that made a path fail. A kernel reports only the kind of fault, because a test for each
 * term would slow every step. So the path is replayed on the host, and the terms are evaluated where it stopped.
 */
import { modelEvaluator, type StateSample } from '../../backends/state-sample.js';
import {
  domainFaultReason,
  OBSERVABLE_OVERFLOW,
  quoteExpression,
  RATE_OVERFLOW,
  STATE_OVERFLOW,
} from '../../compile/faults.js';
import type { Failure, Job } from '../../compile/job.js';
import { poleFaultReason } from '../../compile/pole-splitting.js';
import { failureReasons, STEPS_COLLAPSED, TOLERANCE_UNMET } from '../../compile/program.js';
import { scale } from '../../compile/variables.js';
import { MARK, STATE, state, type Definition } from '../../model/definition.js';
import { domainViolations } from '../../symbolic/domain.js';
import { cachedSearch, topologicalOrder, type Node } from '../../symbolic/node.js';
import { once } from '../../util/memo.js';
import { replayFailure, type Replay } from './replay.js';
import { termsOf, type Term } from './terms.js';

/** The cause of a failure. */
export interface Diagnosis {
  /** Sentences that name the state and the term. There are none if the fault's own reason does that. */
  readonly findings: readonly string[];
  /** The kind of cause, if it is one for which there is advice. */
  readonly kind?: 'state outside domain' | 'overflow';
  readonly failsInF64: boolean;
}

type Cause = Omit<Diagnosis, 'failsInF64'>;

/** The most terms, and the most values of states, that one sentence lists. */
const MAX_LISTED = 3;

/** The largest f32, and the size from which a back end that computes in f64 takes a value to have overflowed. */
const MAX_F32 = 3.4e38;
const MAX_F64 = 1e300;

const formatValue = (value: number): string => {
  const rounded = Number(value.toPrecision(4));
  return Math.abs(rounded) < 1e6 ? String(rounded) : rounded.toExponential();
};

/** Returns the first item with the highest score. A score of NaN counts as the lowest. */
const highestBy = <T>(items: readonly T[], score: (item: T) => number): T | undefined =>
  items.reduce<T | undefined>((best, item) => (best && !(score(item) > (score(best) || 0)) ? best : item), undefined);

/** The values of all parts of a model's terms at one state of a path. */
class Snapshot {
  private readonly values: ReadonlyMap<Node, number>;
  /** For each node that has overflowed, the innermost operation that did. */
  private readonly origins = new Map<Node, Node>();
  private readonly definition: Definition;

  /** If the replay did not fail, the values are judged by the range of f32. */
  constructor(
    private readonly job: Job,
    terms: readonly Term[],
    private readonly sample: StateSample,
    failsInF64: boolean,
  ) {
    this.definition = job.instance.definition;
    const graphs = [...this.definition.states.map((_, i) => state(i)), ...terms.map(({ expression }) => expression)];
    // A mark has no value between jumps.
    const nodes = topologicalOrder(graphs, ({ op }) => op === 'table').filter(({ families }) => !(families & MARK));
    const results = modelEvaluator(job, nodes)(sample);
    this.values = new Map(nodes.map((node, i) => [node, results[i]]));
    for (const node of nodes) {
      const hasOverflowed = !(Math.abs(this.valueOf(node)) < (failsInF64 ? MAX_F64 : MAX_F32));
      // In f32 an overflow can spoil a term whose value in f64 is ordinary, as that of exp(X)/(1 + exp(X)) is.
      if (failsInF64 && !hasOverflowed) continue;
      const inner = this.usedArguments(node).find((arg) => this.origins.has(arg));
      if (inner || hasOverflowed) this.origins.set(node, inner ? (this.origins.get(inner) as Node) : node);
    }
  }

  private valueOf(node: Node): number {
    return this.values.get(node) ?? 0;
  }

  /** Returns a phrase such as "t = 0.5, X = 0", with the states in `expressions`. */
  describePoint(...expressions: Node[]): string {
    const variables = topologicalOrder(expressions).filter(({ family }) => family === STATE);
    const assignments = variables
      .slice(0, MAX_LISTED)
      .map((variable) => `${this.definition.states[variable.value].name} = ${formatValue(this.valueOf(variable))}`);
    return [`t = ${Number(this.sample.time.toPrecision(7))}`, ...assignments].join(', ');
  }

  /** Names the innermost operation that makes one of the terms infinite or undefined, if there is one. */
  explainOverflow(terms: readonly Term[]): Cause | undefined {
    const term = terms.find(({ expression }) => this.origins.has(expression));
    if (!term) return undefined;
    const origin = this.origins.get(term.expression) as Node;
    const dividesByZero = /^(div|quotient)$/.test(origin.op) && this.valueOf(origin.args[1]) === 0;
    const isUndefined = Number.isNaN(this.valueOf(origin));
    const problem = dividesByZero ? 'divides by zero' : isUndefined ? 'is undefined' : 'overflows';
    const quoted = quoteExpression(this.definition, origin);
    return {
      findings: [`In ${term.description}, ${quoted} ${problem} at ${this.describePoint(origin)}.`],
      kind: dividesByZero ? undefined : 'overflow',
    };
  }

  /** Names the term that changes its state the most in one step, relative to the state's size. */
  explainFastestTerm(terms: readonly Term[]): string[] {
    const { stepLength, time } = this.sample;
    const valueAt = this.job.valueAt(time);
    const relativeChange = ({ expression, kind, state: i = 0 }: Term): number =>
      (Math.abs(this.valueOf(expression)) * (kind === 'noise' ? Math.sqrt(stepLength) : stepLength)) /
      (valueAt(scale(i)) + Math.abs(this.valueOf(state(i))));
    const term = highestBy(terms, relativeChange);
    if (term?.state === undefined) return [];
    let summand = term.expression;
    while (summand.op === 'add' || summand.op === 'sub')
      summand = highestBy(summand.args, (arg) => Math.abs(this.valueOf(arg))) as Node;
    return [
      `The fastest change comes from ${quoteExpression(this.definition, summand)} in ${term.description}. ` +
        `It is ${formatValue(this.valueOf(summand))} at ${this.describePoint(state(term.state), summand)}.`,
    ];
  }

  /** Returns the arguments of a node, without a branch that is not taken. */
  private usedArguments({ op, args }: Node): readonly Node[] {
    if (op === 'patched') return this.valueOf(args[0]) < 1 ? [] : [args[2]];
    return op === 'select' ? [args[this.valueOf(args[0]) ? 1 : 2]] : args;
  }
}

/** Returns the cause of a failure whose reason is a call outside its domain, or undefined if it has another reason. */
function domainCause(
  definition: Definition,
  terms: readonly Term[],
  reason: string,
  snapshot?: Snapshot,
): Cause | undefined {
  const violations = domainViolations(terms.map(({ expression }) => expression));
  const call = violations.find(({ node }) => domainFaultReason(definition, node) === reason)?.node;
  if (!call) return undefined;
  const containsCall = cachedSearch((node) => node === call);
  const places = new Set(terms.filter(({ expression }) => containsCall(expression)).map((term) => term.description));
  const where = `That is in ${[...places].slice(0, MAX_LISTED).join(' and in ')}.`;
  return {
    findings: [snapshot ? `${where} The path had reached ${snapshot.describePoint(call)}.` : where],
    kind: call.families & STATE ? 'state outside domain' : undefined,
  };
}

/** Returns the cause of a failed step, in which a value overflowed or changed too fast to follow. */
function stepCause(terms: readonly Term[], { proposed }: Replay, snapshot: Snapshot): Cause {
  const hasFailedState = ({ state: i }: Term): boolean =>
    i !== undefined && proposed !== undefined && !(Math.abs(proposed[i]) < MAX_F64);
  // The size of a jump matters only if the jump happened, and its state then shows that.
  const suspects = terms.filter((term) => /^(drift|noise|rate)$/.test(term.kind) || hasFailedState(term));
  const overflow = snapshot.explainOverflow(suspects);
  if (overflow) return overflow;
  const ofFailedStates = suspects.filter(hasFailedState);
  const candidates = ofFailedStates.length ? ofFailedStates : suspects.filter((term) => term.state !== undefined);
  return { findings: snapshot.explainFastestTerm(candidates), kind: 'overflow' };
}

function findCause(job: Job, reason: string, replay: Replay): Cause {
  const { definition } = job.instance;
  const terms = termsOf(definition);
  const snapshot = replay.sample && new Snapshot(job, terms, replay.sample, replay.failed);
  const outsideDomain = domainCause(definition, terms, reason, snapshot);
  if (outsideDomain || !snapshot) return outsideDomain ?? { findings: [] };

  if (reason === OBSERVABLE_OVERFLOW)
    return snapshot.explainOverflow(terms.filter(({ kind }) => kind === 'observable')) ?? { findings: [] };
  const reasons = failureReasons(job.program);
  const reasonsWithoutTerm = [
    STATE_OVERFLOW,
    RATE_OVERFLOW,
    reasons[TOLERANCE_UNMET],
    reasons[STEPS_COLLAPSED],
    ...job.system.poles.map((pole) => poleFaultReason(job.system, pole)),
  ];
  if (!reasonsWithoutTerm.includes(reason)) return { findings: [] };
  const cause = stepCause(terms, replay, snapshot);
  return reason === STATE_OVERFLOW ? cause : { findings: cause.findings };
}

/** Returns the cause of a path's failure. Each failure is replayed only once. */
export function diagnoseFailure(job: Job, failure: Failure): Diagnosis {
  return once(job, ['diagnosis', failure.path, failure.reason], () => {
    const replay = replayFailure(job, failure);
    return { ...findCause(job, failure.reason, replay), failsInF64: replay.failed };
  });
}
