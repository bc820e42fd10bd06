/** How long a query is read in pieces after a large result. One must not slow it down for good. */
const IN_PIECES_MS = 60_000;

/** How large one query's recent results were, which decides how its next one is read. */
export class ResultHistory {
  private bytes = 0;
  private manyRowsUntil = 0;

  /** About how much memory the last result took. */
  get lastBytes(): number {
    return this.bytes;
  }

  /** Whether a recent result had too many rows to hold whole. */
  get hadManyRows(): boolean {
    return this.manyRowsUntil > 0 && performance.now() < this.manyRowsUntil;
  }

  noteBytes(bytes: number): void {
    this.bytes = bytes;
  }

  noteManyRows(): void {
    this.manyRowsUntil = performance.now() + IN_PIECES_MS;
  }
}
