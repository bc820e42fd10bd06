import { messageOf } from "../../../base/diagnostics.ts";
import type { ChangeListener } from "../../../database/driver.ts";
import { ANY_TABLE } from "../../../model/whitelist/entry.ts";
import type { DatabaseAddress } from "../address/address.ts";
import { Dialer } from "../address/dialer.ts";
import type { WireClient } from "../wire/client.ts";
import { RemoteConnection } from "./connection.ts";
import { CHANNEL, parseNotification } from "./notify.ts";
import { openClient, queryLast } from "./sessions.ts";

const RECONNECT_MS = 500;
/** How long a pooler gets to pass on a test notification. */
const ECHO_MS = 1000;
const POLL_MS = 500;
/** Polling stops after this many turns to test the pooler again, in case it was only slow. */
const POLLS_BETWEEN_TESTS = 600;
const BEHIND_POOLER =
  "Live queries cannot listen for changes through a pooler such as PgBouncer in transaction mode, so they poll, " +
  "and all run again after any write. Set server.listenConnectionString to a direct connection.";

/**
 * Hears of committed writes, on a connection of its own. Where no notification can arrive, it
 * polls.
 */
export class NotificationListener implements ChangeListener {
  private readonly dialer: Dialer;
  private readonly onChange: (tables: string[]) => void;
  private readonly onTrouble: (message: string) => void;
  private readonly firstAttempt = Promise.withResolvers<void>();
  private lost = Promise.withResolvers<void>();
  private hasStarted = false;
  private lastTrouble: "pooler" | "failure" | undefined;
  private closed = false;
  /** Resolves once the first attempt to listen has ended, either way. */
  readonly started = this.firstAttempt.promise;

  constructor(
    address: DatabaseAddress,
    onChange: (tables: string[]) => void,
    onTrouble: (message: string) => void,
  ) {
    // A standby cannot listen.
    this.dialer = new Dialer(address, { prefersPrimary: true });
    this.onChange = onChange;
    this.onTrouble = onTrouble;
    void this.keepListening();
  }

  private async keepListening(): Promise<void> {
    while (!this.closed) {
      let connection: RemoteConnection | undefined;
      try {
        connection = await RemoteConnection.open(this.dialer);
        if (!(await this.listen(connection))) await this.poll(connection);
      } catch (error) {
        this.report("failure", `Live queries cannot listen for changes: ${messageOf(error)}`);
        this.markStarted();
      }
      await connection?.close();
      await Bun.sleep(RECONNECT_MS);
    }
  }

  private report(trouble: "pooler" | "failure", message: string): void {
    if (this.lastTrouble !== trouble) this.onTrouble(message);
    this.lastTrouble = trouble;
  }

  private markStarted(): void {
    this.hasStarted = true;
    this.firstAttempt.resolve();
  }

  /** Whatever was written while nobody listened has left no trace. */
  private catchUp(): void {
    if (this.hasStarted) this.onChange([ANY_TABLE]);
    this.markStarted();
  }

  /**
   * Listens on `connection`'s server until that is lost. False if notifications do not arrive from
   * there.
   */
  private async listen(connection: RemoteConnection): Promise<boolean> {
    const lost = Promise.withResolvers<void>();
    this.lost = lost;
    const client = await openClient(connection.endpoint, { pinned: false });
    try {
      if (connection.endpoint.pooled) {
        // Subscribers need not wait for the test to get their first result.
        this.markStarted();
        if (!(await hearsNotifications(client, connection))) return false;
      }
      await connection.close();
      client.onNotification = (channel, payload) => {
        if (channel === CHANNEL) this.onChange(parseNotification(payload));
      };
      await queryLast(client, `LISTEN ${CHANNEL}`);
      this.lastTrouble = undefined;
      this.catchUp();
      if (!this.closed) await Promise.race([lost.promise, client.closed]);
      return true;
    } finally {
      client.close();
    }
  }

  /** The snapshot changes whenever a transaction that wrote has ended, on any table. */
  private async poll(connection: RemoteConnection): Promise<void> {
    this.report("pooler", BEHIND_POOLER);
    let seen: string | undefined;
    for (let turn = 0; turn < POLLS_BETWEEN_TESTS && !this.closed; turn++) {
      const { rows } = await connection.run("SELECT pg_catalog.pg_current_snapshot()::text");
      const snapshot = String(rows[0]?.[0]);
      if (snapshot !== seen) this.onChange([ANY_TABLE]);
      seen = snapshot;
      await Bun.sleep(POLL_MS);
    }
  }

  close(): void {
    this.closed = true;
    this.lost.resolve();
  }
}

/** A pooler accepts LISTEN in every mode, but passes notifications on only in session mode. */
async function hearsNotifications(client: WireClient, sender: RemoteConnection): Promise<boolean> {
  const channel = `squeal_test_${crypto.randomUUID().replaceAll("-", "")}`;
  const heard = Promise.withResolvers<boolean>();
  client.onNotification = (heardOn) => {
    if (heardOn === channel) heard.resolve(true);
  };
  await queryLast(client, `LISTEN ${channel}`);
  // In transaction mode the sender is likely to get the very session that listens, which should not
  // go on doing so.
  await sender.run(`UNLISTEN ${channel}; NOTIFY ${channel}`);
  return Promise.race([heard.promise, Bun.sleep(ECHO_MS).then(() => false)]);
}
