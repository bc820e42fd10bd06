export interface Watched {
  /** Checks its deadline, and whether its caller is still there. */
  inspect(now: number): void;
  readonly isBusy: boolean;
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
  private readonly watched = new Set<Watched>();
  private readonly giveUpAtBytes: number;
  private timer: Timer | undefined;

  constructor(resultBytes: number) {
    this.giveUpAtBytes = Math.max(4 * RESTART_AT_BYTES, GIVE_UP_FACTOR * resultBytes);
  }

  get size(): number {
    return this.watched.size;
  }

  add(one: Watched): void {
    this.watched.add(one);
    this.timer ??= setInterval(() => this.tick(), TICK_MS);
  }

  delete(one: Watched): void {
    this.watched.delete(one);
  }

  private tick(): void {
    if (this.watched.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    const now = performance.now();
    const memory = process.memoryUsage.rss();
    for (const one of this.watched) {
      one.inspect(now);
      if (!one.isBusy) continue;
      one.memoryAtStart ??= memory;
      if (memory - one.memoryAtStart > (one.onOutgrown ? RESTART_AT_BYTES : this.giveUpAtBytes)) one.outgrown();
    }
  }
}
