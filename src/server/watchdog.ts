import { type RequestError, resultTooLarge } from "./errors.ts";
import { type MemoryBudget, outOfMemory } from "./memory/budget.ts";

export interface ProcessSize {
  resident: number;
  /** The budget's turnover at that moment. */
  turnover: number;
}

export interface Watched {
  /** Counts the rows that have arrived, and stops a statement that has too many. */
  countRows(): void;
  /** Checks its deadline, and whether its caller is still there. */
  inspect(now: number): void;
  readonly isBusy: boolean;
  /** Its index among the watched. */
  place: number;
  ticksSeen: number;
  /** When its running statement was first seen. */
  sizeAtStart: ProcessSize | undefined;
  readonly mayReturnHugeValue: boolean;
  readonly hasReservation: boolean;
  /** Set if its statement could be read again, in pieces. */
  readonly onOutgrown: (() => void) | undefined;
  outgrow(reason: RequestError): void;
}

const TICK_MS = 10;
/** Growth that nothing explains, in largest results, from which a huge value must be on its way. */
const UNEXPLAINED_RESULTS = 3;
/** How many copies of a result's bytes may exist before the collector frees them. */
const COPIES = 4;

/** One timer for all running requests, so that a quick request costs none of its own. */
export class Watchdog {
  readonly budget: MemoryBudget;
  /**
   * Not a Set: one that changes with every request keeps its past members alive until a full
   * collection.
   */
  private readonly watched: Watched[] = [];
  private timer: Timer | undefined;

  constructor(budget: MemoryBudget) {
    this.budget = budget;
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
    const open: Watched[] = [];
    for (const one of [...this.watched]) {
      one.countRows();
      // Most requests are gone by the next tick, and looking at one is not free.
      if (one.ticksSeen++ === 0) continue;
      one.inspect(now);
      if (one.isBusy && one.mayReturnHugeValue) open.push(one);
    }
    if (open.length > 0) this.stopHugeValues(open);
  }

  /**
   * Each request counts its own rows, but the driver shows a row only once it is whole. A huge one
   * shows only as growth that no counted bytes explain. Reads are started again first, which loses
   * nothing and narrows the suspects down.
   */
  private stopHugeValues(open: Watched[]): void {
    const { turnover, unit, used, limits } = this.budget;
    const size = { resident: process.memoryUsage.rss(), turnover };
    const suspects = open.filter((one) => {
      one.sizeAtStart ??= size;
      const explained = COPIES * (turnover - one.sizeAtStart.turnover) + used;
      return size.resident - one.sizeAtStart.resident - explained > UNEXPLAINED_RESULTS * unit;
    });
    if (suspects.length === 0) return;
    const groups = [
      open.filter((one) => one.onOutgrown),
      open.filter((one) => one.hasReservation),
      suspects,
    ];
    const stopped = groups.find((group) => group.length > 0) ?? [];
    for (const one of open) one.sizeAtStart = size;
    for (const one of stopped)
      one.outgrow(stopped.length === 1 ? resultTooLarge(limits) : outOfMemory());
  }
}
