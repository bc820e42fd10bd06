import type { ChangeListener } from "../../../database/driver.ts";
import type { Pool } from "../../../database/pool.ts";
import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import type { SqliteConnection } from "./connection.ts";

const POLL_MS = 50;

/**
 * Hears of committed writes. This server's own writer says which tables it has changed. Of another
 * process's commit, SQLite tells only that there was one, so that counts as a write to any table.
 */
export class ChangePoller implements ChangeListener {
  readonly started: Promise<void>;
  readonly onChange: (tables: string[]) => void;
  /** Gives a value that changes whenever any connection commits. */
  private readonly readVersion: () => unknown;
  private readonly writers: Pool;
  private version: unknown;
  private isClosed = false;

  constructor(readVersion: () => unknown, writers: Pool, onChange: (tables: string[]) => void) {
    this.readVersion = readVersion;
    this.writers = writers;
    this.onChange = onChange;
    // Subscribers do not wait for a writer that is busy. They may then be refreshed once too often.
    const first = writers.counts.idle > 0 ? this.haveOthersWritten() : undefined;
    this.started = Promise.resolve(first).then(() => void this.keepPolling());
  }

  private async keepPolling(): Promise<void> {
    while (!this.isClosed) {
      if ((await this.haveOthersWritten()) && !this.isClosed) this.onChange([ANY_TABLE]);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS).unref());
    }
  }

  private async haveOthersWritten(): Promise<boolean> {
    try {
      const version = this.readVersion();
      if (version === this.version) return false;
      // Only the writer's own connection can tell its commits from those of others.
      const haveWritten = await this.writers.use(
        (writer) => (writer as SqliteConnection).call<boolean>(["hasOthersWritten"]),
        true,
      );
      this.version = version;
      return haveWritten;
    } catch {
      // The next turn asks again.
      return false;
    }
  }

  close(): void {
    this.isClosed = true;
  }
}
