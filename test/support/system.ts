// The differences between operating systems that tests must allow for.
import { test } from 'vitest';

export { findTool } from '../../scripts/tools.js';

export const isLinux = process.platform === 'linux';
export const isWindows = process.platform === 'win32';

/** Declares a test of something that Windows lacks: catchable signals, file modes or limits on the size of a file. */
export const posixTest = test.skipIf(isWindows);
