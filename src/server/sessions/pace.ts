/** How long a query that has overrun on a shared connection is kept off them. */
const BARRED_MS = 10_000;

/**
 * The most that a quick run may take. A read must stay well within a shared connection's time
 * limit. A write also waits for the disk, which that limit leaves out.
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
    return this.quickRuns >= this.runsNeeded;
  }

  get mayShare(): boolean {
    return this.isQuick && (this.barredUntil === 0 || performance.now() > this.barredUntil);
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

  /** Keeps the query off shared connections for a while. */
  bar(): void {
    this.barredUntil = performance.now() + BARRED_MS;
  }
}
