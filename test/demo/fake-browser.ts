/** A model of a browser's tabs and storage, for testing the demo's workspace without a browser. */
import { JsonStorage, type WebStorage } from '../../demo/page/json-storage.js';
import { Workspace } from '../../demo/page/workspace.js';

const BUNDLED = new Map([
  ['cir', 'name: cir\n'],
  ['sabr', 'name: sabr\n'],
]);

/** A storage area. While it is full it refuses any write that would make it grow, as browsers do. */
export class FakeStorage implements WebStorage {
  condition: 'working' | 'full' | 'forbidden' = 'working';
  entries = new Map<string, string>();
  /** The writes that have not been passed on to other tabs. A removal has no value. */
  readonly writes: [key: string, value?: string][] = [];

  get length(): number {
    return this.entries.size;
  }
  key(index: number): string | null {
    return [...this.entries.keys()][index] ?? null;
  }
  getItem(key: string): string | null {
    return this.entries.get(key) ?? null;
  }
  setItem(key: string, value: string): void {
    if (this.condition === 'full' && value.length > (this.entries.get(key)?.length ?? 0))
      throw new DOMException('The quota has been exceeded.', 'QuotaExceededError');
    this.entries.set(key, value);
    this.writes.push([key, value]);
  }
  removeItem(key: string): void {
    this.entries.delete(key);
    this.writes.push([key]);
  }
}

function asJsonStorage(storage: FakeStorage): JsonStorage {
  return new JsonStorage(() => {
    if (storage.condition === 'forbidden') throw new DOMException('Access is denied.', 'SecurityError');
    return storage;
  });
}

export class Tab {
  session = new FakeStorage();
  page: Workspace;

  /** Tabs that are given the same local storage see each other's writes at once. */
  constructor(readonly local = new FakeStorage()) {
    this.page = this.reload();
  }

  reload(): Workspace {
    this.page = new Workspace(BUNDLED, asJsonStorage(this.local), asJsonStorage(this.session));
    return this.page;
  }

  /** Adds to the end of the text in the editor. */
  type(text: string): void {
    this.page.edit(this.page.setup.source + text);
  }

  /** Chooses the model with the given name from the menu. */
  pick(name: string): void {
    const entry = this.page.menu().entries.find((candidate) => candidate.name === name);
    if (!entry) throw new Error(`The menu has no model called ${name}.`);
    this.page.choose(entry.value);
  }

  /** Returns the text of each of the user's models by name, as the user would find it by going through the menu. */
  ownModels(): Record<string, string> {
    const copy = new Tab();
    copy.local.entries = new Map(this.local.entries);
    copy.local.condition = this.local.condition;
    copy.session.entries = new Map(this.session.entries);
    const entries = copy.reload().menu().entries;
    const own = entries.filter(({ standing }) => standing === 'saved' || standing === 'unsaved');
    return Object.fromEntries(
      own.map(({ name, value }) => {
        copy.page.choose(value);
        return [name, copy.page.setup.source];
      }),
    );
  }
}

/**
 * Brings tabs that each have their own copy of local storage into agreement, and tells their pages. Browsers keep such
 * a copy in each process, so two tabs can both write before either sees the other's write.
 */
export function synchronise(tabs: readonly Tab[]): void {
  for (const [key, value] of tabs.flatMap(({ local }) => local.writes.splice(0)))
    for (const { local } of tabs) {
      if (value === undefined) local.entries.delete(key);
      else local.entries.set(key, value);
    }
  for (const { page } of tabs) page.refresh();
}
