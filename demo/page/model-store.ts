/**
 * Keeps the user's models in the browser's local storage, which all tabs share.
 *
 * Local storage has no transactions, and a tab may see another's writes late. So no stored model is ever overwritten.
 * Each version is written under a new random key, and only then is the version from which it was made removed. If two
 * tabs change one model at the same moment, both new versions remain, and they are listed as two models.
 *
 * A version that local storage refuses stays in the tab's memory until there is room. It is also copied to the tab's
 * session storage, which has its own quota and survives a reload.
 *
 * Browsers hold what this file has stored, so later releases must go on reading its keys and fields.
 */
import { hasStrings, type JsonStorage } from './json-storage.js';
import { freeName, nameInText, tidyName, UNTITLED } from './model-names.js';

/** In local storage, each key with this prefix holds one `ModelRecord`. */
const MODEL_PREFIX = 'sdegpu.model.';
/** In session storage, this key holds a list of `UnsavedVersion`. */
const UNSAVED_KEY = 'sdegpu.unsaved';
/** In local storage, release 0.2.0 keeps its one edited model under this key, as `{name, source, isShown}`. */
const DRAFT_KEY = 'sdegpu.draft';

interface ModelRecord {
  /** Is the same for all versions of a model, so that a tab can find one that another tab has changed. */
  id: string;
  name: string;
  source: string;
}

/** One version of one of the user's models. */
export interface OwnModel extends ModelRecord {
  key: string;
}

/** An entry of local storage that a new version replaces, with the text that it had when the version was made. */
interface Predecessor {
  key: string;
  source: string;
}

interface UnsavedVersion extends OwnModel {
  predecessor?: Predecessor;
}

/** Returns 64 random bits as text. `crypto.randomUUID` is missing from pages that are served over plain http. */
function randomId(): string {
  return crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);
}

function isUnsavedVersion(value: unknown): value is UnsavedVersion {
  if (!hasStrings(value, 'key', 'id', 'name', 'source')) return false;
  return value.predecessor === undefined || hasStrings(value.predecessor, 'key', 'source');
}

/** One tab's access to the user's models. */
export class ModelStore {
  private unsaved: UnsavedVersion[];

  /** `reservedNames` are those of the bundled models, which the user's models may not take. */
  constructor(
    private readonly local: JsonStorage,
    private readonly session: JsonStorage,
    private readonly reservedNames: readonly string[],
  ) {
    const unsaved = session.read(UNSAVED_KEY);
    this.unsaved = Array.isArray(unsaved) ? unsaved.filter(isUnsavedVersion) : [];
    this.saveUnsaved();
  }

  /** Whether closing the tab would lose a model or a change to one. */
  get hasUnsaved(): boolean {
    return this.unsaved.length > 0;
  }

  isSaved({ key }: OwnModel): boolean {
    return !this.unsaved.some((version) => version.key === key);
  }

  /** Returns the models in order of name. If two tabs have used the same name, a number tells the models apart. */
  list(): OwnModel[] {
    const superseded = new Set(this.unsaved.flatMap(({ key, predecessor }) => [key, predecessor?.key]));
    const saved = this.local
      .keys()
      .filter((key) => key.startsWith(MODEL_PREFIX) && !superseded.has(key))
      .flatMap((key) => {
        const record = this.local.read(key);
        return hasStrings(record, 'id', 'name', 'source') ? [{ ...record, key }] : [];
      });
    const models: OwnModel[] = [...saved, ...this.unsaved];
    models.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }) || a.key.localeCompare(b.key));
    const taken = new Set([...this.reservedNames, ...models.map(({ name }) => name)]);
    const seen = new Set<string>();
    return models.map(({ key, id, name: storedName, source }) => {
      const name = seen.has(storedName) ? freeName(storedName, taken) : storedName;
      seen.add(name);
      taken.add(name);
      return { key, id, name, source };
    });
  }

  /** Returns the names that a new or renamed model cannot have. */
  takenNames(): Set<string> {
    return new Set([...this.reservedNames, ...this.list().map(({ name }) => name)]);
  }

  /** Adds a model, under a name that is as close to the suggested one as the names in use allow. */
  add(suggestedName: string, source: string): OwnModel {
    return this.write({ id: randomId(), name: this.availableName(suggestedName), source });
  }

  /** Replaces the version `model` with one that has the given changes, and returns the new version. */
  update(model: OwnModel, changes: { name: string } | { source: string }): OwnModel {
    const { id, name, source } = { ...model, ...changes };
    return this.write({ id, name, source }, this.withdraw(model));
  }

  /** Deletes this version. A later one, which another tab may have written, is not affected. */
  delete(model: OwnModel): void {
    this.removeEntry(this.withdraw(model));
    this.saveUnsaved();
  }

  /**
   * Turns the draft of release 0.2.0, if there is one, into a named model, and returns that model if the draft was on
   * display. The draft is removed only after the model has been saved.
   */
  migrateDraft(): OwnModel | undefined {
    const draft = this.local.read(DRAFT_KEY);
    if (!hasStrings(draft, 'name', 'source')) return undefined;
    const { source } = draft;
    const isWaiting = this.unsaved.some(({ predecessor: old }) => old?.key === DRAFT_KEY && old.source === source);
    if (isWaiting) return undefined;
    const name = this.availableName(nameInText(source, tidyName(draft.name) || UNTITLED));
    const model = this.write({ id: randomId(), name, source }, { key: DRAFT_KEY, source });
    return draft.isShown ? model : undefined;
  }

  /** Moves each unsaved version to local storage if there is room for it. */
  saveUnsaved(): void {
    const refused: UnsavedVersion[] = [];
    for (const version of this.unsaved) {
      const { key, id, name, source, predecessor } = version;
      if (this.local.write(key, { id, name, source })) this.removeEntry(predecessor);
      else refused.push(version);
    }
    this.unsaved = refused;
    if (refused.length) this.session.write(UNSAVED_KEY, refused);
    else this.session.remove(UNSAVED_KEY);
  }

  private availableName(name: string): string {
    return freeName(this.reservedNames.includes(name) ? `${name} (edited)` : name, this.takenNames());
  }

  private write(record: ModelRecord, predecessor?: Predecessor): OwnModel {
    const model = { ...record, key: MODEL_PREFIX + randomId() };
    this.unsaved.push({ ...model, predecessor });
    this.saveUnsaved();
    return model;
  }

  /** Gives up saving a version, and returns the entry of local storage that it occupies or was going to replace. */
  private withdraw({ key, source }: OwnModel): Predecessor | undefined {
    const waiting = this.unsaved.find((version) => version.key === key);
    this.unsaved = this.unsaved.filter((version) => version !== waiting);
    return waiting ? waiting.predecessor : { key, source };
  }

  /** Checks the text first, because a tab that still runs release 0.2.0 may have overwritten its draft. */
  private removeEntry(entry: Predecessor | undefined): void {
    if (!entry) return;
    const stored = this.local.read(entry.key);
    if (hasStrings(stored, 'source') && stored.source === entry.source) this.local.remove(entry.key);
  }
}
