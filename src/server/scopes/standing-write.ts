import { RequestError } from "../errors.ts";

/**
 * A write by a read's scope inside an atomic batch. Outside a batch it would commit by itself.
 * Inside, it joins the batch's transaction, which may hold its rows' locks or the only connection,
 * and is made again if that rolls back.
 */
export class StandingWrite {
  /** How many rows each of its statements met inside the batch. Absent if its turn never came. */
  rowCounts: number[] | undefined;
  /** Makes the write by itself. `check` gets the row counts before the commit. */
  private readonly writeAlone: (check: (rowCounts: number[]) => void) => Promise<unknown>;

  constructor(writeAlone: StandingWrite["writeAlone"]) {
    this.writeAlone = writeAlone;
  }

  /** Throws if the write went through inside the batch, and does not by itself. */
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
