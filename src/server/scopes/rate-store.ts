import { RedisClient } from "bun";
import { Failure, messageOf } from "../../base/diagnostics.ts";
import type { Count, SharedCounter } from "./rate-windows.ts";

const ANSWER_TIMEOUT_MS = 250;
const RETRY_MS = 1000;

/** One script, so that a count can never be left without its expiry. */
const COUNT = `local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return { count, redis.call('PTTL', KEYS[1]) }`;

/** Rate limit counters that all servers share, in Redis or Valkey. */
export class RateStore implements SharedCounter {
  private readonly url: string;
  private readonly onTrouble: (message: string) => void;
  private client: RedisClient | undefined;
  private restsUntil = 0;

  constructor(url: string, onTrouble: (message: string) => void) {
    if (!/^(rediss?|valkeys?)(\+\w+)*:$/.test(URL.parse(url)?.protocol ?? ""))
      throw new Failure("rateLimit.store must be a URL like redis://host:6379.");
    this.url = url;
    this.onTrouble = onTrouble;
  }

  /** Undefined while the store does not answer. */
  async count(key: string, windowMs: number): Promise<Count | undefined> {
    if (performance.now() < this.restsUntil) return undefined;
    // Bun's own reconnecting gives up for good after a while, so a failed client is replaced
    // instead.
    this.client ??= new RedisClient(this.url, {
      autoReconnect: false,
      connectionTimeout: RETRY_MS,
    });
    const { client } = this;
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(late.reject, ANSWER_TIMEOUT_MS, new Error("it does not answer"));
    try {
      const [count, remainingMs] = await Promise.race([
        client.send("EVAL", [COUNT, "1", `squeal:rate:${key}`, String(windowMs)]),
        late.promise,
      ]);
      return { count, remainingMs };
    } catch (error) {
      // Another request has already replaced this client, and reported the trouble.
      if (this.client !== client) return undefined;
      this.client = undefined;
      this.restsUntil = performance.now() + RETRY_MS;
      client.close();
      this.onTrouble(
        `Rate limits are counted by each server alone, because the store failed: ${messageOf(error)}`,
      );
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }
}
