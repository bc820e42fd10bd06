import { DEFAULT_LIMITS, type Limits } from "../../config/settings.ts";
import { RequestError } from "../../model/request-error.ts";

/**
 * A result or an answer up to this size is never counted, so it never waits and is never refused.
 */
export const SMALL_BYTES = 64 * 1024;

/** The budget's two levels, in largest results. */
const CAPACITY_IN_RESULTS = 3;
const CEILING_IN_RESULTS = 7;
/**
 * A reader that has taken nothing for this long gives way when another request needs its memory.
 */
const STALLED_AFTER_MS = 1000;
const TICK_MS = 50;
const COLLECT_EVERY_BYTES = 24 * 1024 * 1024;
/** A process smaller than this many largest results is left to the collector. */
const COLLECT_FROM_RESULTS = 7;

/** A caller for whom the server holds bytes that the caller has yet to read. */
export interface Reader {
  /** Since when the server has held bytes for the caller. */
  readonly heldSince: number;
  /** When the caller last took some bytes. */
  readonly progressAt: number;
  /** Closes the connection and gives the memory back. */
  cutOff(): void;
}

interface Claim {
  bytes: number;
  urgent: boolean;
  giveUpAt: number;
  isAbandoned(): boolean;
  grant(): void;
  refuse(error: RequestError): void;
}

export const outOfMemory = (): RequestError =>
  new RequestError("UNAVAILABLE", { because: "Too many large results are under way." });

/**
 * Counts the bytes of all large results and answers, from their first row until their reader has
 * taken them.
 *
 * Ordinary work may fill the budget to its capacity, and then waits. Urgent work, which cannot
 * start again later or holds memory already, may fill it to the ceiling.
 */
export class MemoryBudget {
  readonly limits: Limits;
  /**
   * `resultBytes`, but no less than its default: a low limit on one result is no reason to serve
   * fewer at once.
   */
  readonly unit: number;
  private used = 0;
  /** The bytes that have passed through the server since it last looked at its own size. */
  private turnover = 0;
  private readonly readers = new Set<Reader>();
  /** Urgent claims come first, then the smallest. */
  private claims: Claim[] = [];
  private timer: Timer | undefined;

  constructor(limits: Limits) {
    this.limits = limits;
    this.unit = Math.max(limits.resultBytes, DEFAULT_LIMITS.resultBytes);
  }

  fits(bytes: number, urgent: boolean): boolean {
    return this.used + bytes <= this.unit * (urgent ? CEILING_IN_RESULTS : CAPACITY_IN_RESULTS);
  }

  /**
   * Cuts off readers that have stalled, or with `heldForMs`, that have taken that long. Returns
   * whether `bytes` fit.
   */
  makeRoom(bytes: number, urgent: boolean, heldForMs = Number.POSITIVE_INFINITY): boolean {
    if (this.fits(bytes, urgent)) return true;
    const now = performance.now();
    const slow = [...this.readers].filter(
      ({ progressAt, heldSince }) =>
        now - progressAt >= STALLED_AFTER_MS || now - heldSince >= heldForMs,
    );
    slow.sort((a, b) => a.progressAt - b.progressAt);
    for (const reader of slow) {
      this.cutOff(reader);
      if (this.fits(bytes, urgent)) return true;
    }
    return false;
  }

  /** Counts bytes that are already in memory, or with a negative number, gives them back. */
  change(bytes: number): void {
    this.used += bytes;
    if (bytes < 0 && this.claims.length > 0) queueMicrotask(() => this.grantClaims());
  }

  /**
   * Notes bytes that will soon be garbage. Left alone, the collector lets several times the budget
   * pile up.
   */
  noteTraffic(bytes: number): void {
    this.turnover += bytes;
    if (this.turnover < COLLECT_EVERY_BYTES) return;
    this.turnover = 0;
    setImmediate(() => {
      if (process.memoryUsage.rss() > this.unit * COLLECT_FROM_RESULTS) Bun.gc(true);
    });
  }

  /**
   * Calls `take` as soon as `bytes` fit. Rejects with a 503 if that takes longer than
   * `connectionWaitMs`.
   */
  waitForRoom(
    bytes: number,
    urgent: boolean,
    isAbandoned: () => boolean,
    take: () => void,
  ): Promise<void> {
    // A waiting request keeps its place in the server's queue, and must leave places for small
    // requests.
    if (this.claims.length > this.limits.queue / 2) return Promise.reject(outOfMemory());
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const giveUpAt = performance.now() + this.limits.connectionWaitMs;
    const grant = (): void => {
      take();
      resolve();
    };
    this.claims.push({ bytes, urgent, giveUpAt, isAbandoned, grant, refuse: reject });
    this.claims.sort((a, b) => Number(b.urgent) - Number(a.urgent) || a.bytes - b.bytes);
    this.grantClaims();
    this.startTimer();
    return promise;
  }

  /** A reader that takes nothing for `statementMs` is cut off, whether or not memory is short. */
  watch(reader: Reader): void {
    this.readers.add(reader);
    this.startTimer();
  }

  isWatching(reader: Reader): boolean {
    return this.readers.has(reader);
  }

  unwatch(reader: Reader): void {
    this.readers.delete(reader);
  }

  private cutOff(reader: Reader): void {
    this.readers.delete(reader);
    reader.cutOff();
  }

  private grantClaims(): void {
    let next = this.claims[0];
    while (next && this.makeRoom(next.bytes, next.urgent)) {
      this.claims.shift();
      next.grant();
      next = this.claims[0];
    }
  }

  private startTimer(): void {
    this.timer ??= setInterval(() => this.tick(), TICK_MS).unref();
  }

  private tick(): void {
    const now = performance.now();
    for (const reader of this.readers) {
      if (now - reader.progressAt > this.limits.statementMs) this.cutOff(reader);
    }
    const stillWaiting: Claim[] = [];
    const [first] = this.claims;
    // Readers that take a little now and then must not keep all others out.
    const patienceMs = this.limits.connectionWaitMs / 2;
    if (first && now > first.giveUpAt - patienceMs)
      this.makeRoom(first.bytes, first.urgent, patienceMs);
    for (const claim of this.claims) {
      if (now > claim.giveUpAt || claim.isAbandoned()) claim.refuse(outOfMemory());
      else stillWaiting.push(claim);
    }
    this.claims = stillWaiting;
    this.grantClaims();
    if (this.readers.size > 0 || this.claims.length > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}

/** One piece of work's share of the budget. */
export class Hold {
  bytes = 0;
  private readonly budget: MemoryBudget;

  constructor(budget: MemoryBudget) {
    this.budget = budget;
  }

  /** Sets the share, whether or not there is room. */
  set(bytes: number): void {
    if (bytes === this.bytes) return;
    this.budget.change(bytes - this.bytes);
    this.bytes = bytes;
  }

  /** Raises the share to at least `bytes`, if there is room. */
  tryGrow(bytes: number, urgent = true): boolean {
    if (bytes <= this.bytes || bytes <= SMALL_BYTES) return true;
    if (!this.budget.makeRoom(bytes - this.bytes, urgent)) return false;
    this.set(bytes);
    return true;
  }

  /** Gives the share back, and waits for one of `bytes`. */
  waitFor(bytes: number, urgent: boolean, isAbandoned: () => boolean): Promise<void> {
    this.set(0);
    return this.budget.waitForRoom(bytes, urgent, isAbandoned, () => {
      if (!isAbandoned()) this.set(bytes);
    });
  }
}
