import { Hold, type MemoryBudget, outOfMemory, SMALL_BYTES } from "./budget.ts";

/** A read that has taken this much is started again through a cursor. */
const RESTART_AT_BYTES = 8 * 1024 * 1024;
/** The most that a statement which cannot start again may take, in largest results. */
const MOST_IN_RESULTS = 3;

export const computeMostBytes = (budget: MemoryBudget): number => MOST_IN_RESULTS * budget.unit;

/** Counts one session's results against the budget, so that no request answers for another's. */
export class ResultMeter {
  private readonly budget: MemoryBudget;
  private readonly hold: Hold;
  private readonly isUrgent: boolean;
  private readonly hasEnded: () => boolean;
  /** Finished results, of which an atomic batch gathers several. */
  private keptBytes = 0;
  private arrivedBytes = 0;

  constructor(budget: MemoryBudget, isUrgent: boolean, hasEnded: () => boolean) {
    this.budget = budget;
    this.hold = new Hold(budget);
    this.isUrgent = isUrgent;
    this.hasEnded = hasEnded;
  }

  /** Waits until there is room for a result of about this size. */
  async reserve(bytes: number): Promise<void> {
    await this.hold.waitFor(Math.min(bytes, this.budget.unit), this.isUrgent, this.hasEnded);
  }

  startStatement(): void {
    this.arrivedBytes = 0;
  }

  /** Counts all that the running statement has sent, or is about to. */
  countArrived(total: number, canRestart: boolean): "fits" | "outgrown" | "no room" {
    if (total > (canRestart ? RESTART_AT_BYTES : computeMostBytes(this.budget))) return "outgrown";
    this.budget.noteTraffic(Math.max(0, total - this.arrivedBytes));
    this.arrivedBytes = Math.max(total, this.arrivedBytes);
    if (this.hold.tryGrow(this.keptBytes + this.arrivedBytes)) return "fits";
    return canRestart ? "outgrown" : "no room";
  }

  /** Notes a piece from a cursor, which is soon garbage. */
  notePiece(bytes: number): void {
    this.budget.noteTraffic(Math.max(0, bytes - this.arrivedBytes));
  }

  /** Counts a result that is being built. Throws a 503 if there is no room for it. */
  charge(bytes: number): void {
    if (!this.hasEnded() && !this.hold.tryGrow(this.keptBytes + bytes)) throw outOfMemory();
  }

  /**
   * Counts a finished result until the session ends. Making it took `workingBytes`, which are now
   * garbage. The result of a write that has committed is kept whether or not there is room.
   */
  keep(bytes: number, workingBytes: number, hasCommitted = false): void {
    this.budget.noteTraffic(workingBytes);
    if (!hasCommitted) this.charge(bytes);
    this.keptBytes += bytes;
    if (!this.hasEnded()) this.hold.set(this.keptBytes > SMALL_BYTES ? this.keptBytes : 0);
  }

  close(): void {
    this.hold.set(0);
  }
}
