import type { Connection, DatabaseError } from "../../../database/connection.ts";
import type { Replicas } from "../../../database/driver.ts";
import { Pool } from "../../../database/pool.ts";
import type { DatabaseAddress } from "../address/address.ts";
import { Dialer } from "../address/dialer.ts";
import { RemoteConnection } from "./connection.ts";
import { toPosition } from "./position.ts";

const POLL_MS = 100;
const POLL_TIMEOUT_MS = 1000;
/** A replica that is further behind than this gets no reads at all. */
const MAX_LAG_MS = 10_000;
/**
 * Errors that the primary would not give: the replica has cancelled the read to catch up, is short
 * of a resource, or has not yet replayed a migration.
 */
const REPLICA_FAULT = /^(40|42[P78]|53|55|57|0A)/;

/**
 * Asks one server, again and again, how far its log has got. The position is undefined while it
 * does not answer.
 */
class PositionPoller {
  position: string | undefined;
  private stopped = false;

  constructor(dialer: Dialer, sql: string, onPoll: () => void) {
    void this.poll(dialer, sql, onPoll);
  }

  private async poll(dialer: Dialer, sql: string, onPoll: () => void): Promise<void> {
    let connection: Connection | undefined;
    while (!this.stopped) {
      const timer = setTimeout(() => void connection?.close(), POLL_TIMEOUT_MS);
      try {
        if (!connection?.usable) connection = await RemoteConnection.open(dialer);
        this.position = toPosition((await connection.run(sql)).rows[0]?.[0]);
      } catch {
        this.position = undefined;
        await connection?.close();
      }
      clearTimeout(timer);
      onPoll();
      await Bun.sleep(this.position ? POLL_MS : POLL_TIMEOUT_MS);
    }
    await connection?.close();
  }

  stop(): void {
    this.stopped = true;
  }
}

/** Streaming replicas, and which of them may answer a read. */
export class StreamingReplicas implements Replicas {
  private readonly replicas: { pool: Pool; poller: PositionPoller }[];
  private readonly primary: PositionPoller;
  private readonly history: { position: string; at: number }[] = [];
  /** Where the primary was, the longest tolerated lag ago. */
  private floor = "";
  private turn = 0;

  constructor(primary: DatabaseAddress, addresses: DatabaseAddress[], poolSize: number) {
    const toPrimary = new Dialer(primary, { prefersPrimary: true });
    this.primary = new PositionPoller(
      toPrimary,
      "SELECT pg_catalog.pg_current_wal_flush_lsn()",
      () => this.recordPrimary(),
    );
    // Each host is a replica of its own, so that a read runs on the server whose position was
    // asked.
    const dialers = addresses.flatMap((address) =>
      address.hosts.map((only) => new Dialer(address, { only })),
    );
    this.replicas = dialers.map((dialer) => {
      const pool = new Pool(poolSize, () => RemoteConnection.open(dialer));
      // A promoted replica no longer follows the primary, and has no position that means anything.
      const sql = "SELECT pg_catalog.pg_last_wal_replay_lsn() WHERE pg_catalog.pg_is_in_recovery()";
      // One that hangs would hold its reads until they time out. Closed, they go to the primary.
      const poller: PositionPoller = new PositionPoller(
        dialer,
        sql,
        () => poller.position ?? pool.disconnect(),
      );
      return { pool, poller };
    });
  }

  private recordPrimary(): void {
    const now = performance.now();
    if (this.primary.position) this.history.push({ position: this.primary.position, at: now });
    while (this.history[0] && now - this.history[0].at > MAX_LAG_MS)
      this.floor = this.history.shift()?.position ?? "";
  }

  /** A replica that has replayed up to `position`, taking them in turn; undefined if none has. */
  choose(position: string): Pool | undefined {
    const needed = position > this.floor ? position : this.floor;
    const ready = this.replicas.filter(
      ({ poller }) => poller.position !== undefined && poller.position >= needed,
    );
    return ready[this.turn++ % ready.length]?.pool;
  }

  isReplicaFault({ engineCode }: DatabaseError): boolean {
    return REPLICA_FAULT.test(engineCode);
  }

  async close(): Promise<void> {
    for (const poller of [this.primary, ...this.replicas.map((replica) => replica.poller)])
      poller.stop();
    await Promise.all(this.replicas.map(({ pool }) => pool.close()));
  }
}
