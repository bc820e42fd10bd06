export interface Watched {
  /** Checks its deadline, and whether its caller is still there. */
  inspect(now: number): void;
  readonly isBusy: boolean;
  /** Its index among the watched. */
  place: number;
  ticksSeen: number;
  memoryAtStart: number | undefined;
  /** Set if its statement could be read again, in pieces. */
  readonly onOutgrown: (() => void) | undefined;
  outgrown(): void;
}

const TICK_MS = 10;
const RESTART_AT_BYTES = 24 * 1024 * 1024;
/** Held by the driver, a result of small values takes many times its size. */
const GIVE_UP_FACTOR = 8;

/**
 * One timer for all running requests, so that a quick request costs none of its own.
 *
 * It also guards memory. Bun.sql hands over a result only once it is whole, so a huge one shows only as growth of
 * the process. Reads that ran all through such growth are started again through a cursor, where their size is
 * counted exactly. Other statements cannot be, and are stopped if the growth goes on.
 */
export class Watchdog {
  /** Not a Set: one that changes with every request keeps its past members alive until a full collection. */
  private readonly watched: Watched[] = [];
  private readonly giveUpAtBytes: number;
  private timer: Timer | undefined;

  constructor(resultBytes: number) {
    this.giveUpAtBytes = Math.max(4 * RESTART_AT_BYTES, GIVE_UP_FACTOR * resultBytes);
  }

  get size(): number {
    return this.watched.length;
  }

  add(one: Watched): void {
    one.place = this.watched.push(one) - 1;
    this.timer ??= setInterval(() => this.tick(), TICK_MS);
  }

  delete(one: Watched): void {
    if (this.watched[one.place] !== one) return;
    const last = this.watched.pop() as Watched;
    if (last === one) return;
    last.place = one.place;
    this.watched[one.place] = last;
  }

  private tick(): void {
    if (this.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    const now = performance.now();
    let memory: number | undefined;
    for (const one of [...this.watched]) {
      // Most requests are gone by the next tick, and looking at one is not free.
      if (one.ticksSeen++ === 0) continue;
      one.inspect(now);
      if (!one.isBusy) continue;
      memory ??= process.memoryUsage.rss();
      one.memoryAtStart ??= memory;
      if (memory - one.memoryAtStart > (one.onOutgrown ? RESTART_AT_BYTES : this.giveUpAtBytes)) one.outgrown();
    }
  }
}
