/** From a URL and the environment to a connection. Nothing that leaves this file holds the password. */
import { Redis, type RedisOptions } from 'ioredis';
import { InputError, RunError } from '../../../util/errors.js';
import { sanitiseText } from '../../../util/text.js';
import { readAtMost } from '../files.js';

const MOST_PEM_BYTES = 1e7;
const CONNECT_MS = 10_000;

export interface Connection {
  readonly redis: Redis;
  /** The host and the port, for messages. */
  readonly place: string;
  /** An error's message, safe to print. Its other fields may hold the password, so it is never passed on. */
  explain(error: unknown): string;
}

function pem(variable: string): Buffer | undefined {
  const file = process.env[variable];
  return file ? Buffer.from(readAtMost(file, MOST_PEM_BYTES)) : undefined;
}

function addressOf(text: string): RedisOptions & { host: string; port: number } {
  let url: URL, username: string, password: string;
  try {
    url = new URL(text);
    [username, password] = [url.username, url.password].map(decodeURIComponent);
    if (!/^rediss?:$/.test(url.protocol) || !url.hostname || !/^\/?\d*$/.test(url.pathname + url.search + url.hash))
      throw new Error();
  } catch {
    throw new InputError(
      '--queue must be redis://[user:password@]host[:port][/database], or rediss://… for TLS. ' +
        'Percent-encode a password, or put it in SDEGPU_REDIS_PASSWORD.',
    );
  }
  const tls = { ca: pem('SDEGPU_REDIS_CA'), cert: pem('SDEGPU_REDIS_CERT'), key: pem('SDEGPU_REDIS_KEY') };
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const isName = /[a-z]/i.test(host) && !host.includes(':');
  return {
    host,
    port: Number(url.port || 6379),
    db: Number(url.pathname.slice(1)),
    username: username || undefined,
    password: password || process.env.SDEGPU_REDIS_PASSWORD || undefined,
    tls: url.protocol === 'rediss:' || tls.ca || tls.cert ? { ...tls, ...(isName && { servername: host }) } : undefined,
  };
}

/** The first attempt must succeed. After that the connection comes back by itself, and commands wait for it. */
export async function connect(url: string, notify: (text: string) => void): Promise<Connection> {
  const address = addressOf(url);
  const place = sanitiseText(`${address.host}:${address.port}`);
  const explain = (error: unknown): string => {
    const { message, code } = error as NodeJS.ErrnoException;
    const text = (message || code || 'no reason given').split('\n')[0].replace(/\.\s*$/, '');
    return sanitiseText(address.password ? text.replaceAll(address.password, '***') : text);
  };
  const redis = new Redis({
    ...address,
    lazyConnect: true,
    maxRetriesPerRequest: null,
    disconnectTimeout: 100,
    retryStrategy: (attempts) => Math.min(100 * attempts, 2000),
  });
  let timer: NodeJS.Timeout | undefined;
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error('it does not answer')), CONNECT_MS);
      redis.on('error', reject);
      redis
        .connect()
        .then(() => redis.ping().then(resolve), reject)
        .catch(reject);
    });
  } catch (error) {
    redis.disconnect();
    const reason = explain(error);
    if (/NOAUTH|WRONGPASS/.test(reason))
      throw new InputError(
        `Redis at ${place} wants ${address.password ? 'another' : 'a'} password. Give it in the URL or in SDEGPU_REDIS_PASSWORD.`,
      );
    const hint = /certificate/i.test(reason)
      ? 'SDEGPU_REDIS_CA names a certificate to trust.'
      : 'Check that it runs there, and whether it needs rediss:// for TLS.';
    throw new RunError(`Cannot reach Redis at ${place}: ${reason}. ${hint}`);
  } finally {
    clearTimeout(timer);
  }
  let isDown = false;
  redis.on('reconnecting', () => {
    if (!isDown) notify(`Lost Redis at ${place}; trying to reach it again.`);
    isDown = true;
  });
  redis.on('ready', () => {
    if (isDown) notify(`Redis at ${place} is back.`);
    isDown = false;
  });
  return { redis, place, explain };
}
