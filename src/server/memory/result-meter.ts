import type { Cell } from "../../database/connection.ts";
import { Hold, type MemoryBudget, outOfMemory, SMALL_BYTES } from "./budget.ts";

/** What the driver spends on each row and each cell, besides the values. */
const [ROW_BYTES, CELL_BYTES] = [32, 64];
/** A read that has taken this much is started again through a cursor. */
const RESTART_AT_BYTES = 8 * 1024 * 1024;
/** The most that a statement which cannot start again may take, in largest results. */
const MOST_IN_RESULTS = 5;

/** The memory that the driver takes for a result. */
export const estimateMemory = (rows: number, columns: number, valueBytes: number): number =>
  rows * (ROW_BYTES + columns * CELL_BYTES) + valueBytes;

/** Counts one session's results against the budget, so that no request answers for another's. */
export class ResultMeter {
  private readonly budget: MemoryBudget;
  private readonly hold: Hold;
  private readonly isUrgent: boolean;
  private readonly hasEnded: () => boolean;
  /** Finished results, of which an atomic batch gathers several. */
  private keptBytes = 0;
  private arrivedBytes = 0;
  private arrivedCount = 0;
  hasReservation = false;

  constructor(budget: MemoryBudget, isUrgent: boolean, hasEnded: () => boolean) {
    this.budget = budget;
    this.hold = new Hold(budget);
    this.isUrgent = isUrgent;
    this.hasEnded = hasEnded;
  }

  /** Waits until there is room for a result of about this size. */
  async reserve(bytes: number): Promise<void> {
    await this.hold.waitFor(Math.min(bytes, this.budget.unit), this.isUrgent, this.hasEnded);
    this.hasReservation = true;
  }

  startStatement(): void {
    this.arrivedBytes = 0;
    this.arrivedCount = 0;
  }

  /** Counts the rows that the running statement has sent since the last look. */
  countArrived(rows: Cell[][], canRestart: boolean): "fits" | "outgrown" | "no room" {
    let bytes = 0;
    for (; this.arrivedCount < rows.length; this.arrivedCount++) {
      bytes += ROW_BYTES;
      for (const cell of rows[this.arrivedCount] ?? []) bytes += CELL_BYTES + (cell?.length ?? 0);
    }
    this.arrivedBytes += bytes;
    this.budget.noteTraffic(bytes);
    if (this.arrivedBytes > (canRestart ? RESTART_AT_BYTES : MOST_IN_RESULTS * this.budget.unit))
      return "outgrown";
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
   * garbage.
   */
  keep(bytes: number, workingBytes: number): void {
    this.budget.noteTraffic(workingBytes);
    this.charge(bytes);
    this.keptBytes += bytes;
    this.hasReservation = false;
    if (!this.hasEnded()) this.hold.set(this.keptBytes > SMALL_BYTES ? this.keptBytes : 0);
  }

  close(): void {
    this.hold.set(0);
  }
}
