/** Creates the platform, which gives access to the CPU and GPU back ends, that all commands share. */
import { nodePlatform } from '../hosts/node/platform.js';
import { withStderrSilenced } from '../hosts/node/silence-stderr.js';

/**
 * Dawn, the WebGPU implementation for Node, writes its own messages to standard error. The command line owns its
 * process, so it may silence them, which the library must not do.
 */
export const platform = nodePlatform(withStderrSilenced);
