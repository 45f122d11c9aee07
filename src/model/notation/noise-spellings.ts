/**
 * Tracks how a model without a `noises` list spells its Wiener increments, so that forms such as `dW(t)` and `dW^1` can
 * be matched to a spelling that it uses elsewhere, such as `dW_t` or `dW₁`.
 */
import { spellOutGreek } from '../syntax/greek.js';
import type { Token } from '../syntax/lexer.js';
import { failAmbiguous } from './ambiguity.js';
import type { Superscript } from './suffixes.js';
import { noiseKey, spellingKey, withoutTime } from './vocabulary.js';

export class NoiseSpellings {
  /**
   * The spellings so far, grouped by `noiseKey`, which is the same for lookalikes such as `dW`, `dW_t` and `dWt`. If a
   * model writes several of those, they are still separate noises.
   */
  private readonly spellings = new Map<string, Set<string>>();
  /** The keys of the noises that appear somewhere with the superscript 1. */
  private readonly numberedKeys = new Set<string>();

  /** Records a spelling, and returns all the spellings with the same key. */
  add(name: string): ReadonlySet<string> {
    const key = noiseKey(name);
    const sameKey = (this.spellings.get(key) ?? new Set<string>()).add(name);
    this.spellings.set(key, sameKey);
    return sameKey;
  }

  /** Returns the recorded spellings with the same key as `name`. */
  similarTo(name: string): string[] {
    return [...(this.spellings.get(noiseKey(name)) ?? [])];
  }

  /** Records that the model has a noise such as `dW^1`, so that its `dW^2` is a second noise and not a square. */
  markNumbered(name: string): void {
    this.numberedKeys.add(noiseKey(name));
  }

  /** Returns whether a superscript on the increment `name` is an exponent, as in `dW^2` in a model with no `dW^1`. */
  isExponent(name: string, { label, isCertainLabel }: Superscript): boolean {
    return !isCertainLabel && Number(label) > 1 && !this.numberedKeys.has(noiseKey(name));
  }

  /**
   * Returns the name of the noise that a token and its suffixes refer to, such as `dW1` for `dW_t^{1}`. A name without
   * a suffix keeps a spelling that has been recorded. Any other name takes the recorded spelling with the same key, or
   * is recorded itself if there is none. If several have that key, this throws.
   */
  resolve(token: Token, superscript: Superscript | undefined, hasTimeArgument: boolean): string {
    const { text } = token;
    const name = superscript
      ? spellOutGreek(noiseKey(text) + spellingKey(withoutTime(superscript.label) ?? superscript.label))
      : text;
    const candidates = this.spellings.get(noiseKey(name)) ?? this.add(name);
    if (candidates.has(name) && !superscript && !hasTimeArgument) return name;
    if (candidates.size > 1) failAmbiguous(token, token.typed ?? text, [...candidates]);
    return [...candidates][0];
  }
}
