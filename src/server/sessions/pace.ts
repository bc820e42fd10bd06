/** How long a query that has overrun on a shared connection is kept off them. */
const BARRED_MS = 10_000;

/**
 * The most that a quick run may take. A read must stay well within a shared connection's time
 * limit. A write waits for the disk, and is slow only if it may well have to be cancelled.
 */
const QUICK_MS = { read: 10, mutation: 250 };

/** How quick a query's recent runs were, which decides how its next one is sent. */
export class Pace {
  /** About how long one run takes. */
  costMs = 0;
  private readonly quickMs: number;
  private readonly runsNeeded: number;
  private quickRuns = 0;
  private barredUntil = 0;

  /** `runsNeeded` is the setting `server.quickAfter`. */
  constructor(kind: "read" | "mutation", runsNeeded: number | false) {
    this.quickMs = QUICK_MS[kind];
    this.runsNeeded = runsNeeded === false ? Number.POSITIVE_INFINITY : runsNeeded;
  }

  get isQuick(): boolean {
    if (this.quickRuns < this.runsNeeded) return false;
    return this.barredUntil === 0 || performance.now() > this.barredUntil;
  }

  noteRun(milliseconds: number): void {
    if (milliseconds > this.quickMs) this.quickRuns = 0;
    else {
      this.quickRuns++;
      this.costMs += (milliseconds - this.costMs) / 4;
    }
  }

  /** A failure proves nothing, unless it was slow to come. */
  noteFailure(milliseconds: number): void {
    if (milliseconds > this.quickMs) this.quickRuns = 0;
  }

  /** Has the query run the plain way for a while. */
  bar(): void {
    this.quickRuns = 0;
    this.barredUntil = performance.now() + BARRED_MS;
  }
}
