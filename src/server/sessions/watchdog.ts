import type { RequestError } from "../../model/request-error.ts";
import { resultTooLarge } from "../errors.ts";
import { type MemoryBudget, outOfMemory } from "../memory/budget.ts";

/** What the watchdog asks of a session. */
export interface Watched {
  /** A statement is running, and one of its columns has no bound on its size. */
  readonly mayBeReadingHugeValue: boolean;
  /** It has waited for room, because its query's last result was large. */
  readonly hasReservation: boolean;
  /** Its running statement could be read again, in pieces. */
  readonly canRestart: boolean;
  /** Counts the rows that have arrived, and stops a statement that has too many. */
  countRows(): void;
  /** Stops it if its time is up, or its caller has gone. */
  checkDeadline(now: number): void;
  /** Ends the running statement. It fails with `reason`, unless it can be restarted. */
  abandonResult(reason: RequestError): void;
}

interface ProcessSize {
  resident: number;
  /** The budget's turnover at that moment. */
  turnover: number;
}

/** The watchdog's own notes on one session. */
export class Watch {
  readonly session: Watched;
  /** Its position in the watchdog's list. */
  index: number;
  ticksSeen = 0;
  /** The size of the process when the running statement was first seen. */
  sizeAtStart: ProcessSize | undefined;

  constructor(session: Watched, index: number) {
    this.session = session;
    this.index = index;
  }

  startStatement(): void {
    this.sizeAtStart = undefined;
  }
}

const TICK_MS = 10;
/** Growth that nothing explains, in largest results, from which a huge value must be on its way. */
const UNEXPLAINED_RESULTS = 3;
/** How many copies of a result's bytes may exist before the collector frees them. */
const COPIES = 4;

/** One timer for all sessions' deadlines and memory, so that a quick request needs none. */
export class Watchdog {
  readonly budget: MemoryBudget;
  /**
   * A Set that changed with every request would keep past members alive until a full collection.
   */
  private readonly watches: Watch[] = [];
  private timer: Timer | undefined;

  constructor(budget: MemoryBudget) {
    this.budget = budget;
  }

  get size(): number {
    return this.watches.length;
  }

  add(session: Watched): Watch {
    const watch = new Watch(session, this.watches.length);
    this.watches.push(watch);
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
    if (this.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    const now = performance.now();
    const unbounded: Watch[] = [];
    for (const watch of [...this.watches]) {
      watch.session.countRows();
      watch.ticksSeen++;
      // Most requests are gone by their second tick, and looking at one is not free.
      if (watch.ticksSeen === 1) continue;
      watch.session.checkDeadline(now);
      if (watch.session.mayBeReadingHugeValue) unbounded.push(watch);
    }
    if (unbounded.length > 0) this.stopHugeValues(unbounded);
  }

  /**
   * Each request counts its own rows, but the driver shows a row only once it is whole. A huge one
   * shows only as growth of the process that no counted bytes explain.
   */
  private stopHugeValues(watches: Watch[]): void {
    const { turnover, unit, used, limits } = this.budget;
    const size = { resident: process.memoryUsage.rss(), turnover };
    const suspects = watches.filter((watch) => {
      watch.sizeAtStart ??= size;
      const explained = COPIES * (turnover - watch.sizeAtStart.turnover) + used;
      return size.resident - watch.sizeAtStart.resident - explained > UNEXPLAINED_RESULTS * unit;
    });
    if (suspects.length === 0) return;
    // Restarting a read loses nothing and narrows the suspects down, so those reads go first.
    const groups = [
      watches.filter(({ session }) => session.canRestart),
      watches.filter(({ session }) => session.hasReservation),
      suspects,
    ];
    const chosen = groups.find((group) => group.length > 0) ?? [];
    for (const watch of watches) watch.sizeAtStart = size;
    for (const { session } of chosen)
      session.abandonResult(chosen.length === 1 ? resultTooLarge(limits) : outOfMemory());
  }
}
