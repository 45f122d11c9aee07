/**
 * Converts between the demo's setup and the fragment of a shareable URL, such as `#model=cir&set.K=110&paths=1e6`.
 * Anyone can write a link, so every field is validated and bounded. Links from earlier releases must keep working.
 */
import { OBSERVABLE_SETTINGS, type Setup } from '../shared/protocol.js';
import { nameInText, tidyName, UNTITLED } from './model-names.js';

/** The values that the page's menus offer for each setting. A link may use only these. */
export const CHOICES = {
  paths: [1e4, 1e5, 1e6, 1e7, 1e8],
  outputs: [10, 20, 40, 100, 200],
  method: [
    'auto',
    'taylor',
    'taylor-rk4',
    'spark',
    'shark',
    'slowrk',
    'sde9',
    'stiff',
    'stiff-graded',
    'multirate',
    'qe',
    'qej',
    'euler',
    'milstein',
    'gillespie',
  ],
  tol: [0, 0.01, 0.003, 0.001, 0.0003, 0.0001],
  backend: ['auto', 'cpu'],
  sampling: ['sobol', 'random'],
} as const;

/** The largest number of characters in a link's fragment. */
export const MAX_LINK_LENGTH = 100_000;
const DEFAULT_MODEL = 'cir';
/** A field named `set.K` overrides the parameter K. */
const OVERRIDE_PREFIX = 'set.';
/** A message quotes at most this many characters of a field's name. */
const MAX_QUOTED_LENGTH = 40;

/** A link is invalid. The message is a clause that completes "This link could not be opened: ...". */
export class LinkError extends Error {}

/** Returns the setup with which the page opens. `models` maps the names of the bundled models to their texts. */
export function defaultSetup(models: ReadonlyMap<string, string>): Setup {
  return {
    name: DEFAULT_MODEL,
    source: models.get(DEFAULT_MODEL) as string,
    set: {},
    paths: 1e5,
    seed: 1,
    outputs: 40,
    method: 'auto',
    tol: 0,
    backend: 'auto',
    sampling: 'sobol',
  };
}

/**
 * Returns the fragment, without its "#", for a setup and the observable on display. It includes the text even of a
 * bundled model, so that the link gives the same run after that model has been changed.
 */
export function writeLink({ name, source, set, ...settings }: Setup, observable: string): string {
  const fields = [
    ['model', name],
    ...Object.entries(settings).filter(([, value]) => value !== undefined),
    ...Object.entries(set).map(([parameter, value]) => [OVERRIDE_PREFIX + parameter, value]),
    ['show', observable],
    ['text', source],
  ];
  return new URLSearchParams(fields.map((field) => field.map(String))).toString();
}

/**
 * Returns the name of a link's model. Releases 0.1.0 and 0.2.0 give any text the name of the bundled model in whose
 * place it was typed, so the name in the text itself is preferred to a bundled one.
 */
function readName(fields: URLSearchParams, models: ReadonlyMap<string, string>): string {
  const name = tidyName(fields.get('model') ?? '');
  const text = fields.get('text');
  if (text === null) return name || DEFAULT_MODEL;
  return name && !models.has(name) ? name : nameInText(text, name || UNTITLED);
}

/** Reads a fragment, using the default for each field that it omits. Throws a `LinkError` if it is invalid. */
export function readLink(fragment: string, models: ReadonlyMap<string, string>): { setup: Setup; observable: string } {
  if (fragment.length > MAX_LINK_LENGTH) throw new LinkError(`it is longer than ${MAX_LINK_LENGTH} characters`);
  const fields = new URLSearchParams(fragment);
  const defaults = defaultSetup(models);
  const readNumber = (key: string): number => {
    const value = Number(fields.get(key)?.trim() || NaN);
    if (!Number.isFinite(value)) throw new LinkError(`its "${key.slice(0, MAX_QUOTED_LENGTH)}" is not a number`);
    return value;
  };
  const readChoice = <Key extends keyof typeof CHOICES>(key: Key): Setup[Key] => {
    if (!fields.has(key)) return defaults[key];
    const value = typeof defaults[key] === 'number' ? readNumber(key) : fields.get(key);
    if ((CHOICES[key] as readonly unknown[]).includes(value)) return value as Setup[Key];
    throw new LinkError(`its "${key}" must be one of ${CHOICES[key].join(', ')}`);
  };

  const name = fields.get('model') ?? defaults.name;
  const source = fields.get('text')?.replace(/\r\n?/g, '\n') ?? models.get(name);
  if (source === undefined) throw new LinkError('it neither names a bundled model nor contains the text of one');
  const seed = fields.has('seed') ? readNumber('seed') : defaults.seed;
  if (!Number.isSafeInteger(seed) || seed < 0) throw new LinkError('its "seed" must be a whole number from 0');
  const overrideKeys = [...new Set(fields.keys())].filter((key) => key.startsWith(OVERRIDE_PREFIX));
  // "Share link" writes every field. A link that has the others but lacks `sampling` was shared from release 0.1.0,
  // which had only independent paths, and it should repeat the same run.
  const isFromFirstRelease = !fields.has('sampling') && ['text', 'backend', 'show'].every((key) => fields.has(key));
  return {
    observable: fields.get('show') ?? '',
    setup: {
      name: readName(fields, models),
      source,
      set: Object.fromEntries(overrideKeys.map((key) => [key.slice(OVERRIDE_PREFIX.length), readNumber(key)])),
      paths: readChoice('paths'),
      seed,
      outputs: readChoice('outputs'),
      method: readChoice('method'),
      tol: readChoice('tol'),
      backend: readChoice('backend'),
      sampling: isFromFirstRelease ? 'random' : readChoice('sampling'),
      // The solver ignores a name that the model does not have, so any text is safe here.
      ...Object.fromEntries(OBSERVABLE_SETTINGS.flatMap((key) => (fields.get(key) ? [[key, fields.get(key)]] : []))),
      ...(fields.has('burnIn') && { burnIn: readNumber('burnIn') }),
    },
  };
}
