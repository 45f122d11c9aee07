/** Bytes to text, in the encodings that editors and shells save. */
import { InputError } from '../../util/errors.js';

export const ENCODING_ADVICE =
  'It may be in a Windows code page, which cannot be told from others. Save the file as UTF-8.';

function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a mark, UTF-16 shows in the zero half of each ASCII character.
  const zeros = [0, 0];
  bytes.subarray(0, 4096).forEach((byte, i) => (zeros[i % 2] += Number(byte === 0)));
  if (zeros[0] + zeros[1] < 2) return 'utf-8';
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
}

export interface Decoded {
  readonly text: string;
  /** Whether some bytes were invalid. Each run of them is U+FFFD in the text. */
  readonly hasInvalidBytes: boolean;
}

export function decodeLeniently(bytes: Uint8Array, file = 'The file'): Decoded {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new InputError(`${file} is not text in UTF-8 or UTF-16. Save it as plain UTF-8 text.`);
  try {
    if (text.includes('\ufffd')) new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return { text, hasInvalidBytes: false };
  } catch {
    return { text, hasInvalidBytes: true };
  }
}

/** Reads UTF-8 or UTF-16 of either byte order, with or without a byte-order mark, and refuses all else. */
export function decodeText(bytes: Uint8Array): string {
  const { text, hasInvalidBytes: damaged } = decodeLeniently(bytes);
  if (!damaged) return text;
  const line = text.slice(0, text.indexOf('\ufffd')).split(/\r\n?|\n/).length;
  throw new InputError(`Line ${line} is not valid UTF-8 or UTF-16. ${ENCODING_ADVICE}`);
}
