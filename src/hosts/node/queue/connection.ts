/**
 * Connects to the Redis server of a queue, given its URL and the `SDEGPU_REDIS_*` environment variables. No message
 * that this file produces contains the password.
 */
import { Redis, type RedisOptions } from 'ioredis';
import { InputError, RunError } from '../../../util/errors.js';
import { sanitiseText } from '../../../util/text.js';
import { readAtMost } from '../files.js';

const DEFAULT_REDIS_PORT = 6379;
/** A generous limit on the size of a certificate or key file, in case a variable names the wrong file. */
const MAX_PEM_BYTES = 1e7;
/** The first attempt to connect fails if the server has not answered within this time. */
const CONNECT_TIMEOUT_MS = 10_000;
/** After a lost connection, the delay before each new attempt grows by the first value, up to the second. */
const RECONNECT_DELAY_STEP_MS = 100;
const MAX_RECONNECT_DELAY_MS = 2000;
/** The time for which closing the connection waits for the server before it destroys the socket. */
const DISCONNECT_TIMEOUT_MS = 100;

/** An open connection to Redis. */
export interface Connection {
  readonly redis: Redis;
  /** The server as `host:port`, for use in messages. */
  readonly address: string;
  /**
   * Returns the message of an error from Redis, in a form that is safe to print. The error's other fields may contain
   * the password, so the error itself must never be passed on.
   */
  describeError(error: unknown): string;
}

/** Reads the PEM file that an environment variable names, if the variable is set. */
function readPemFile(variable: string): Buffer | undefined {
  const file = process.env[variable];
  return file ? Buffer.from(readAtMost(file, MAX_PEM_BYTES)) : undefined;
}

/** Parses a Redis URL and decodes its credentials. Returns undefined if it is invalid. */
function parseRedisUrl(text: string): { url: URL; username: string; password: string } | undefined {
  try {
    const url = new URL(text);
    // Only the number of a database may follow the host and the port.
    const hasValidPath = /^\/?\d*$/.test(url.pathname + url.search + url.hash);
    if (!/^rediss?:$/.test(url.protocol) || !url.hostname || !hasValidPath) return undefined;
    return { url, username: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
  } catch {
    return undefined;
  }
}

/** Returns the options for ioredis that a queue's URL and the environment specify. */
function connectionOptions(text: string): RedisOptions & { host: string; port: number } {
  const parsed = parseRedisUrl(text);
  if (!parsed)
    throw new InputError(
      '--queue must be redis://[user:password@]host[:port][/database], or rediss://… for TLS. ' +
        'Percent-encode a password, or put it in SDEGPU_REDIS_PASSWORD.',
    );
  const { url, username, password } = parsed;
  const certificates = {
    ca: readPemFile('SDEGPU_REDIS_CA'),
    cert: readPemFile('SDEGPU_REDIS_CERT'),
    key: readPemFile('SDEGPU_REDIS_KEY'),
  };
  const usesTls = url.protocol === 'rediss:' || certificates.ca || certificates.cert;
  // A URL puts an IPv6 address in brackets.
  const host = url.hostname.replace(/^\[|\]$/g, '');
  // TLS allows only a host name, and not an IP address, as the server name.
  const isHostName = /[a-z]/i.test(host) && !host.includes(':');
  return {
    host,
    port: Number(url.port || DEFAULT_REDIS_PORT),
    db: Number(url.pathname.slice(1)),
    username: username || undefined,
    password: password || process.env.SDEGPU_REDIS_PASSWORD || undefined,
    tls: usesTls ? { ...certificates, ...(isHostName && { servername: host }) } : undefined,
  };
}

/** Opens the connection and waits for the answer to a ping. Rejects at the first error, without retrying. */
async function connectOnce(redis: Redis): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error('it does not answer')), CONNECT_TIMEOUT_MS);
      // This listener stays in place, which also keeps ioredis from logging later errors as unhandled.
      redis.on('error', reject);
      redis
        .connect()
        .then(() => redis.ping())
        .then(resolve, reject);
    });
  } finally {
    clearTimeout(timer);
  }
}

/** Returns the error to report when the first attempt to connect has failed for the given reason. */
function connectionError(address: string, reason: string, hasPassword: boolean): Error {
  if (/NOAUTH|WRONGPASS/.test(reason)) {
    const problem = hasPassword ? 'rejected the password' : 'requires a password';
    return new InputError(`Redis at ${address} ${problem}. Give the password in the URL or in SDEGPU_REDIS_PASSWORD.`);
  }
  const hint = /certificate/i.test(reason)
    ? 'Set SDEGPU_REDIS_CA to the file of a certificate to trust.'
    : 'Check that the server is running, and whether it needs rediss:// for TLS.';
  return new RunError(`Cannot reach Redis at ${address}: ${reason}. ${hint}`);
}

/** Tells the user once when the connection is lost, and once when it is restored. */
function reportOutages(redis: Redis, address: string, notify: (text: string) => void): void {
  let isDown = false;
  redis.on('reconnecting', () => {
    if (!isDown) notify(`Lost Redis at ${address}; trying to reconnect.`);
    isDown = true;
  });
  redis.on('ready', () => {
    if (isDown) notify(`Reconnected to Redis at ${address}.`);
    isDown = false;
  });
}

/**
 * Connects to Redis, and throws if the first attempt fails. If the connection is lost later, it is restored
 * automatically, and commands wait until then.
 */
export async function connect(url: string, notify: (text: string) => void): Promise<Connection> {
  const options = connectionOptions(url);
  const address = sanitiseText(`${options.host}:${options.port}`);
  const describeError = (error: unknown): string => {
    const { message, code } = error as NodeJS.ErrnoException;
    const firstLine = (message || code || 'no reason given').split('\n')[0].replace(/\.\s*$/, '');
    return sanitiseText(options.password ? firstLine.replaceAll(options.password, '***') : firstLine);
  };
  const redis = new Redis({
    ...options,
    lazyConnect: true,
    maxRetriesPerRequest: null,
    disconnectTimeout: DISCONNECT_TIMEOUT_MS,
    retryStrategy: (attempts) => Math.min(RECONNECT_DELAY_STEP_MS * attempts, MAX_RECONNECT_DELAY_MS),
  });
  try {
    await connectOnce(redis);
  } catch (error) {
    redis.disconnect();
    throw connectionError(address, describeError(error), !!options.password);
  }
  reportOutages(redis, address, notify);
  return { redis, address, describeError };
}
