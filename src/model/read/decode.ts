/** Decodes the bytes of a file as UTF-8 or UTF-16, the encodings in which editors and shells save text. */
import { InputError } from '../../util/errors.js';

/** The advice that follows a message about invalid bytes. */
export const ENCODING_ADVICE =
  'The file may use a Windows code page, and those cannot be detected reliably. Save the file as UTF-8.';

/** The number of bytes at the start of a file that are examined if it has no byte-order mark. */
const SAMPLED_BYTES = 4096;

function detectEncoding(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // In UTF-16 each ASCII character has one zero byte: the second if it is little-endian, and the first if big-endian.
  let evenZeros = 0;
  let oddZeros = 0;
  for (const [offset, byte] of bytes.subarray(0, SAMPLED_BYTES).entries()) {
    if (byte !== 0) continue;
    if (offset % 2 === 0) evenZeros++;
    else oddZeros++;
  }
  if (evenZeros + oddZeros < 2) return 'utf-8';
  return oddZeros > evenZeros ? 'utf-16le' : 'utf-16be';
}

/** The result of decoding a file that may contain invalid bytes. */
export interface Decoded {
  readonly text: string;
  /** Whether some bytes were invalid. The text has the replacement character U+FFFD in their place. */
  readonly hasInvalidBytes: boolean;
}

/** Decodes a file, and reports invalid bytes without throwing. It throws only for binary data, naming `file`. */
export function decodeLeniently(bytes: Uint8Array, file = 'The file'): Decoded {
  const encoding = detectEncoding(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  if (text.includes('\0')) throw new InputError(`${file} is not text in UTF-8 or UTF-16. Save it as plain UTF-8 text.`);
  try {
    // A valid file may contain U+FFFD itself, so only a strict decoder can confirm that bytes were replaced.
    if (text.includes('\ufffd')) new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return { text, hasInvalidBytes: false };
  } catch {
    return { text, hasInvalidBytes: true };
  }
}

/** Decodes UTF-8, or UTF-16 in either byte order, with or without a byte-order mark. Throws for anything else. */
export function decodeText(bytes: Uint8Array): string {
  const { text, hasInvalidBytes } = decodeLeniently(bytes);
  if (!hasInvalidBytes) return text;
  const line = text.slice(0, text.indexOf('\ufffd')).split(/\r\n?|\n/).length;
  throw new InputError(`Line ${line} is not valid UTF-8 or UTF-16. ${ENCODING_ADVICE}`);
}
