/** What the watchdog asks of a session. */
export interface Watched {
  /** Stops it if its time is up, or its caller has gone. */
  checkDeadline(now: number): void;
}

/** The watchdog's own notes on one session. */
export interface Watch {
  readonly session: Watched;
  /** Its position in the watchdog's list. */
  index: number;
  ticksSeen: number;
}

const TICK_MS = 10;

/** One timer for all sessions' deadlines, so that a quick request needs none. */
export class Watchdog {
  /**
   * A Set that changed with every request would keep past members alive until a full collection.
   */
  private readonly watches: Watch[] = [];
  private timer: Timer | undefined;
  /** The most sessions at once since the last tick, and in the tick before. */
  private peak = 0;
  private lastPeak = 0;

  get size(): number {
    return this.watches.length;
  }

  /** How many sessions there have just been at once. `size` dips whenever many are answered. */
  get load(): number {
    return Math.max(this.peak, this.lastPeak);
  }

  add(session: Watched): Watch {
    const watch = { session, index: this.watches.length, ticksSeen: 0 };
    this.peak = Math.max(this.peak, this.watches.push(watch));
    this.timer ??= setInterval(() => this.tick(), TICK_MS);
    return watch;
  }

  /** The last watch takes the place of the deleted one. Deleting twice does no harm. */
  delete(watch: Watch): void {
    if (this.watches[watch.index] !== watch) return;
    const last = this.watches.pop() as Watch;
    if (last === watch) return;
    last.index = watch.index;
    this.watches[watch.index] = last;
  }

  private tick(): void {
    this.lastPeak = this.size === 0 ? 0 : this.peak;
    this.peak = this.size;
    if (this.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    const now = performance.now();
    for (const watch of [...this.watches]) {
      watch.ticksSeen++;
      // Most requests are gone by their second tick, and looking at one is not free.
      if (watch.ticksSeen > 1) watch.session.checkDeadline(now);
    }
  }
}
