import { RequestError } from "../../model/request-error.ts";

/** Gets the number of rows that each statement met, and throws to prevent the commit. */
export type RowCountCheck = (rowCounts: number[]) => void;

/**
 * A write by a read's scope inside an atomic batch. Outside a batch it would commit by itself.
 * Inside, it joins the batch's transaction, which may hold its rows' locks or the only connection,
 * and is made again if that rolls back.
 */
export class StandingWrite {
  /** How many rows each of its statements met inside the batch. Absent if its turn never came. */
  private rowCounts: number[] | undefined;
  private readonly writeAlone: (check: RowCountCheck) => Promise<unknown>;

  constructor(writeAlone: (check: RowCountCheck) => Promise<unknown>) {
    this.writeAlone = writeAlone;
  }

  noteRowCounts(rowCounts: number[]): void {
    this.rowCounts = rowCounts;
  }

  /** Makes the write by itself. Throws if that fails, though it went through inside the batch. */
  async repeat(): Promise<void> {
    const before = this.rowCounts;
    const repeated = this.writeAlone((now) => {
      // A debit with `WHERE credits >= 5` fails by finding no row, and the scope is no longer there
      // to notice.
      if (before?.some((count, index) => count > (now[index] ?? 0)))
        throw new RequestError("UNEXPECTED_ROW_COUNT", {
          because: "It met fewer rows than inside the batch.",
        });
    });
    await (before ? repeated : repeated.catch(() => undefined));
  }
}
