const url = process.env.TEST_REDIS_URL && new URL(process.env.TEST_REDIS_URL);

/** The options for ioredis, if `TEST_REDIS_URL` names a server. */
export const redis = url && {
  host: url.hostname,
  port: Number(url.port || 6379),
  password: decodeURIComponent(url.password) || undefined,
};
