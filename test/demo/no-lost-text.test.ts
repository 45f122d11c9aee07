/**
 * A property test of the demo's storage: whatever a user does in two tabs, no text that they typed is lost unless they
 * deleted it. Every edit adds a word that occurs nowhere else, and each such word must stay in some model.
 */
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { writeLink } from '../../demo/page/link.js';
import { sized } from '../support/power.js';
import { FakeStorage, synchronise, Tab } from './fake-browser.js';

const wordsIn = (text: string): string[] => text.match(/<\d+>/g) ?? [];

/** Two tabs, each with its own copy of local storage, and the words that must not be lost. */
class Session {
  readonly tabs = [new Tab(), new Tab()];
  readonly expectedWords = new Set<string>();
  sharedLink = '';
  private wordCount = 0;

  newWord(): string {
    const word = `<${this.wordCount++}>`;
    this.expectedWords.add(word);
    return word;
  }

  setCondition(condition: FakeStorage['condition']): void {
    for (const { local } of this.tabs) local.condition = condition;
  }
}

/** Each action is performed in one tab. `choice` selects among its variants. */
const ACTIONS: Record<string, (session: Session, tab: Tab, choice: number) => void> = {
  type: (session, tab) => tab.type(session.newWord()),
  paste: (session, { page }) => page.edit(session.newWord(), true),
  typeAndUndo(_, tab) {
    const { source } = tab.page.setup;
    tab.type('x');
    tab.page.edit(source);
  },
  pick(_, { page }, choice) {
    const { entries } = page.menu();
    page.choose(entries[choice % entries.length].value);
  },
  showLatest: (_, { page }) => page.showLatest(),
  rename: (_, { page }, choice) => page.rename(['one', 'two', 'cir', 'untitled'][choice % 4]),
  copy: (_, { page }) => page.saveCopy(),
  delete({ expectedWords }, { page }) {
    if (!['saved', 'unsaved'].includes(page.menu().selected.standing)) return;
    for (const word of wordsIn(page.setup.source)) expectedWords.delete(word);
    page.delete();
  },
  undoDelete({ expectedWords }, { page }) {
    if (page.menu().restorableName === undefined) return;
    page.undoDelete();
    for (const word of wordsIn(page.setup.source)) expectedWords.add(word);
  },
  share(session, { page }) {
    session.sharedLink = writeLink(page.setup, '');
  },
  openLink: ({ sharedLink }, { page }, choice) => page.openLink(choice % 2 ? sharedLink : 'model=one&text=theirs'),
  back: (_, { page }) => page.restoreView(),
  // The page asks before it is left with unsaved models. This user goes on only with a reload that keeps the session.
  reload(_, tab) {
    if (!tab.page.hasUnsaved || tab.session.condition === 'working') tab.reload();
  },
  closeAndOpen(_, tab, choice) {
    if (tab.page.hasUnsaved) return;
    tab.session = new FakeStorage();
    if (choice % 4 === 0) tab.session.condition = 'forbidden';
    tab.reload();
  },
  setCondition: (session, _, choice) =>
    session.setCondition((['working', 'working', 'full', 'forbidden'] as const)[choice % 4]),
};

const step = fc.record({
  action: fc.oneof(
    { weight: 1, arbitrary: fc.constant('type') },
    { weight: 3, arbitrary: fc.constantFrom(...Object.keys(ACTIONS)) },
  ),
  tab: fc.nat(1),
  choice: fc.nat(11),
  /** Whether the tabs see each other's writes before the next step. */
  isSynchronised: fc.boolean(),
});

afterEach(() => vi.restoreAllMocks());

test('no typed text is lost unless it is deleted', () => {
  // Keys decide the order of models with equal names, so they must be repeatable too.
  let keyCount = 0n;
  vi.spyOn(crypto, 'getRandomValues').mockImplementation(() => BigUint64Array.of(keyCount++));
  const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
    keyCount = 0n;
    const session = new Session();
    const { tabs, expectedWords } = session;
    for (const { action, tab, choice, isSynchronised } of steps) {
      ACTIONS[action](session, tabs[tab], choice);
      const { source } = tabs[1 - tab].page.setup;
      if (isSynchronised) synchronise(tabs);
      expect(tabs[1 - tab].page.setup.source).toBe(source);
    }
    // Once storage works, the first round lets each tab save what it holds, and the second passes that on.
    session.setCondition('working');
    synchronise(tabs);
    synchronise(tabs);
    const keptWords = Object.values(new Tab(tabs[0].local).ownModels()).flatMap(wordsIn);
    expect([...expectedWords].filter((word) => !keptWords.includes(word))).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: sized({ quick: 400, full: 5000 }) });
});
