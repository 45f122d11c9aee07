/** A run whose paths are left to the workers of a queue. */
import { setTimeout as pause } from 'node:timers/promises';
import { z } from 'zod';
import { gpuLimitationsOf } from '../../../backends/gpu-limitation.js';
import type { Batch } from '../../../backends/batch.js';
import { assertBackendAllowed } from '../../../backends/platform.js';
import { pathsDone, type Ledger } from '../../../estimators/ledger.js';
import type { Instance } from '../../../model/definition.js';
import { formatCount } from '../../../report/number-format.js';
import type { Executor, Run } from '../../../run/run.js';
import type { Settings } from '../../../run/settings.js';
import { runEnsemble } from '../../../run/simulate.js';
import { storeEnsemble, identifyingSettingsOf, type StoredEnsemble } from '../../../stored/stored-ensemble.js';
import { batchSchema, ledgerSchema, ledgerText, openLedger } from '../../../stored/stored-ledger.js';
import { parseWithSchema, digest, withErrorPrefix, parseStoredObject, unseal } from '../../../stored/sealed-json.js';
import { InputError, PathError, type SdegpuError } from '../../../util/errors.js';
import { VERSION } from '../../../util/version.js';
import type { PersistentRunner } from '../../library.js';
import { RunStore } from './run-store.js';
import { connect } from './connection.js';
import { Dispatcher } from './dispatch.js';
import { answerSchema, errorOf, LEDGER_FIELD, runKey, type Task } from './protocol.js';

const POLL_MS = 50;
const SURVEY_MS = 1000;
/** Nobody is said to be working after this many surveys that found nobody. */
const IDLE_SURVEYS = 3;

const submissionSchema = ledgerSchema.extend({ issued: z.array(batchSchema) });

const standing = (ledger: Ledger): string =>
  `${formatCount(pathsDone(ledger))} of ${formatCount(ledger.pathRange.count)} paths are done`;

class Submission {
  private workers?: number;
  private idleSurveys = 0;
  private readonly refusals = new Set<string>();
  private surveyAt = 0;
  /** Answers that the stored ledger does not know of yet, and tasks that the queue has lost. */
  private answered: string[] = [];
  private gone: Batch[] = [];

  constructor(
    private readonly board: RunStore,
    private readonly run: Run,
    private readonly dispatcher: Dispatcher,
    private readonly settings: Settings,
    private readonly stored: { readonly ensemble: StoredEnsemble; readonly digest: string },
  ) {}

  async advance(): Promise<void> {
    // The first tasks wait until the workers are counted.
    if (this.surveyAt) await this.handOut();
    await this.collect();
  }

  private async handOut(): Promise<void> {
    const { board, run, dispatcher, settings, stored } = this;
    const batches = [
      ...this.gone.filter((batch) => dispatcher.issued.includes(batch)),
      ...dispatcher.issue(this.workers ?? 32),
    ];
    // The stored ledger knows of a task before any worker does, so a restart finds every answer.
    if (this.answered.length || batches.length) await this.commit();
    const shared = { version: VERSION, run: board.run, backend: settings.backend, ensemble: stored.ensemble };
    const anchorsOf = ({ coupling }: Batch): Task['anchors'] =>
      coupling && run.ledger.couplings[coupling.name]?.anchors;
    await board.post(batches.map((batch) => [this.idOf(batch), { ...shared, batch, anchors: anchorsOf(batch) }]));
    await pause(POLL_MS);
  }

  private async collect(): Promise<void> {
    const { board, run } = this;
    const isDue = performance.now() >= this.surveyAt;
    // A worker answers before its task goes, so a task that is gone now and has no answer below was lost.
    this.gone = isDue ? await this.survey() : [];
    if (isDue) this.surveyAt = performance.now() + SURVEY_MS;
    const fields = await board.fields();
    // Workers drop the tasks of a run that Redis has lost.
    if (!fields.includes(LEDGER_FIELD)) await this.commit();
    this.answered = fields.filter((field) => field !== LEDGER_FIELD);
    let fault: SdegpuError | undefined;
    for (const field of this.answered) fault = (await this.take(field)) ?? fault;
    if (fault) await this.abandon(fault);
    if (isDue || this.answered.length) run.reportProgress(pathsDone(run.ledger), { workers: this.workers });
  }

  /** It names the plan too, since an estimator may start again with another. */
  private idOf({ first, count, coupling }: Batch): string {
    return [this.board.run, this.stored.digest.slice(0, 8), coupling?.name ?? 'paths', first, count].join('-');
  }

  private async commit(): Promise<void> {
    const text = await ledgerText(this.run, this.run.ledger, { kind: 'ledger', issued: this.dispatcher.issued });
    await this.board.commit(text, this.answered.splice(0));
  }

  /** Tells of workers that come and go, and returns the tasks that are out and that the queue does not have. */
  private async survey(): Promise<Batch[]> {
    const { board, run, dispatcher, settings } = this;
    const { place } = board.connection;
    const ids = dispatcher.issued.map((batch) => this.idOf(batch));
    const [workers, states] = await Promise.all([board.workers(), board.states(ids)]);
    if (workers && workers !== this.workers) {
      settings.onNotice?.(`${workers} worker${workers > 1 ? 's' : ''} at ${place}; ${standing(run.ledger)}.`);
    }
    this.workers = workers;
    this.idleSurveys = workers !== 0 && states.includes('active') ? 0 : this.idleSurveys + 1;
    if (this.idleSurveys === IDLE_SURVEYS) {
      const why = workers
        ? 'The workers are busy with other runs, or refuse this one.'
        : `Start "sdegpu worker --queue URL" for the Redis at ${place}.`;
      settings.onNotice?.(`No worker is working on this run; waiting. ${why}`);
    }
    return dispatcher.issued.filter((_, i) => states[i] === 'unknown');
  }

  /** Counts an answer, unless its task has counted already. Returns what a worker found wrong with the run. */
  private async take(field: string): Promise<SdegpuError | undefined> {
    const { board, dispatcher, settings } = this;
    const batch = dispatcher.issued.find((own) => this.idOf(own) === field);
    const text = batch && (await board.read(field));
    if (!batch || !text) return undefined;
    try {
      const { worker, work, seconds, fault, refusal } = parseWithSchema(answerSchema, parseStoredObject(text));
      if (fault) return errorOf(fault, worker);
      if (work) dispatcher.count(batch, work, seconds);
      if (work) this.idleSurveys = 0;
      if (refusal) this.sayOnce(`The worker ${worker} refuses this run: ${refusal}`);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      settings.onNotice?.(`A worker's answer is left out and its paths run again, because ${error.message}.`);
    }
    return undefined;
  }

  private sayOnce(text: string): void {
    if (!this.refusals.has(text)) this.settings.onNotice?.(text);
    this.refusals.add(text);
  }

  /** A failed path would fail again. Any other fault may be one worker's, so the finished chunks stay. */
  private async abandon(fault: SdegpuError): Promise<never> {
    await this.commit();
    await this.board.withdraw(this.dispatcher.issued.map((batch) => this.idOf(batch)));
    if (fault instanceof PathError || !pathsDone(this.run.ledger)) await this.board.erase();
    throw fault;
  }
}

function onQueue(board: RunStore, instance: Instance, settings: Settings): Executor {
  let issued: Batch[] = [];
  return {
    async resume() {
      const text = await board.read(LEDGER_FIELD);
      if (!text) return undefined;
      const ledger = await withErrorPrefix(`Cannot resume from the Redis key ${runKey(board.run)}`, async () => {
        const stored = await unseal(text, submissionSchema, ({ kind }) => kind === 'ledger', 'it is no ledger');
        issued = stored.issued;
        return openLedger(stored, instance);
      });
      settings.onNotice?.(`Resuming from the queue: ${standing(ledger)}.`);
      return ledger;
    },
    async execute(run, loop) {
      assertBackendAllowed(gpuLimitationsOf(run.ledger.plan), settings);
      const ensemble = storeEnsemble(run.ensemble);
      const stored = { ensemble, digest: await digest(ensemble) };
      const submission = new Submission(board, run, new Dispatcher(run, issued.splice(0)), settings, stored);
      await loop(() => submission.advance());
      await board.erase();
    },
  };
}

export const runOnQueue: PersistentRunner = async (platform, instance, settings, url) => {
  const { paths, backend, signal, onNotice = () => {} } = settings;
  // The same command comes to the same name, which is how it finds its run again.
  const name = (
    await digest([VERSION, instance.definition.source, identifyingSettingsOf(settings), paths, backend])
  ).slice(0, 24);
  const board = new RunStore(await connect(url, onNotice), name, signal);
  try {
    return await runEnsemble(platform, instance, settings, onQueue(board, instance, settings));
  } catch (error) {
    if (signal?.aborted) onNotice('Redis keeps the finished chunks for a week. The same command resumes.');
    throw error;
  } finally {
    board.close();
  }
};
