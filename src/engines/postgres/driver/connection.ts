import { messageOf } from "../../../base/diagnostics.ts";
import {
  ConnectionLost,
  DatabaseError,
  type Parameters,
  type Pipelining,
  RefusedByStandby,
} from "../../../database/connection.ts";
import {
  type Dialer,
  type Endpoint,
  SERVER_STATE,
  type ServerState,
  toServerState,
} from "../address/dialer.ts";
import { createPipelining } from "../pipelining/pipelining.ts";
import type { Reply, Step, WireClient } from "../wire/client.ts";
import type { WireResult } from "../wire/result.ts";
import { PostgresConnection } from "./base-connection.ts";
import { findFailure, listLocalSettings, openClient, queryLast } from "./sessions.ts";

/** How long a cancelled statement gets to stop before its session is ended. */
const CANCEL_GRACE_MS = 400;

/**
 * A pooler refuses the settings at start-up, or drops them. Postgres itself records that the client
 * chose them.
 */
const IDENTIFY = `${SERVER_STATE},
  (SELECT pg_catalog.pg_backend_pid() FROM pg_catalog.pg_settings WHERE name = 'bytea_output' AND source = 'client')`;

/** Runs one statement in a session of its own, and returns its first row. */
async function queryApart(endpoint: Endpoint, sql: string): Promise<unknown[] | undefined> {
  const client = await openClient(endpoint, { pinned: false });
  try {
    return (await queryLast(client, sql)).rows[0];
  } finally {
    client.close();
  }
}

/** One session on a Postgres server. */
export class RemoteConnection extends PostgresConnection {
  readonly localSettings: string[];
  readonly needsTransaction: boolean;
  readonly pipelining: Pipelining;
  readonly endpoint: Endpoint;
  state: ServerState = { standby: false, readOnly: false };
  private readonly dialer: Dialer;
  private readonly refusalsAtStart: number;
  readonly client: WireClient;
  /** Behind a pooler there is none: the process would soon be serving someone else. */
  private processId: number | undefined;
  private wasCancelled = false;
  /** Statements that will go in the same write as the next one. */
  private prelude: Step[] = [];

  private constructor(dialer: Dialer, endpoint: Endpoint, client: WireClient) {
    super();
    this.dialer = dialer;
    this.endpoint = endpoint;
    this.client = client;
    this.refusalsAtStart = dialer.standbyRefusals;
    this.localSettings = endpoint.pooled ? listLocalSettings(endpoint) : [];
    this.needsTransaction = endpoint.pooled;
    this.pipelining = createPipelining(this);
    client.onBytes = (total) => this.watcher?.noteBytes(total);
  }

  /**
   * Once a standby has refused a write, every connection to one is given up: the primary is
   * somewhere else.
   */
  get usable(): boolean {
    if (this.wasCancelled || this.client.isClosed) return false;
    return !(this.state.standby && this.dialer.standbyRefusals > this.refusalsAtStart);
  }

  /** Undefined if there turns out to be a pooler in the way. */
  private static async connect(
    dialer: Dialer,
    endpoint: Endpoint,
    writable: boolean,
  ): Promise<RemoteConnection | undefined> {
    const client = await openClient(endpoint, { pinned: !endpoint.pooled, writable });
    const connection = new RemoteConnection(dialer, endpoint, client);
    try {
      const [row = []] = (await queryLast(client, endpoint.pooled ? SERVER_STATE : IDENTIFY)).rows;
      connection.state = toServerState(row);
      if (endpoint.pooled) return connection;
      if (row[2]) {
        connection.processId = Number(row[2]);
        // Squeal's own sessions are read-only by default, so it takes another to see the server's.
        if (endpoint.address.wanted.startsWith("read-") && !connection.state.standby)
          connection.state = toServerState(await queryApart(endpoint, SERVER_STATE));
        return connection;
      }
    } catch (error) {
      client.close();
      throw error;
    }
    client.close();
    return undefined;
  }

  /** A `writable` session may write outside a transaction that asks to. */
  static async open(dialer: Dialer, { writable = false } = {}): Promise<RemoteConnection> {
    try {
      return await dialer.dial((endpoint) => RemoteConnection.connect(dialer, endpoint, writable));
    } catch (error) {
      throw new ConnectionLost(messageOf(error));
    }
  }

  protected override async runBeforeNext(steps: Step[]): Promise<void> {
    this.prelude.push(...steps);
  }

  async run(sql: string, parameters?: Parameters): Promise<WireResult> {
    const steps = this.prelude;
    this.prelude = [];
    const own: Step = { sql, parameters };
    if (parameters) steps.push(own);
    if (steps.length > 0) {
      const reply = await this.client.send(steps);
      const failure = this.noteFailure(reply, steps[reply.results.length], own);
      if (failure) throw failure;
      if (parameters) return reply.results.at(-1) as WireResult;
    }
    const reply = await this.client.query(sql);
    const failure = this.noteFailure(reply, own, own);
    if (failure) throw failure;
    return reply.results.at(-1) as WireResult;
  }

  relay(messages: Buffer): Promise<Buffer> {
    return this.client.relay(messages);
  }

  /**
   * Returns the error to throw for a reply, if it has one. `failed` is the step that an error would
   * be for, and `own` is the caller's statement.
   */
  noteFailure(reply: Reply, failed: Step | undefined, own: Step): Error | undefined {
    const failure = findFailure(reply, failed?.sql);
    if (failure instanceof RefusedByStandby) this.dialer.noteStandbyRefusal();
    if (failure instanceof ConnectionLost) this.client.close();
    if (failure instanceof DatabaseError && failed !== own) failure.statement = failed?.sql;
    return failure;
  }

  cancel(): void {
    const { isBusy } = this.client;
    if (!isBusy || this.wasCancelled) return;
    // The request travels on another socket and may arrive late, so nothing else is ever run here.
    this.wasCancelled = true;
    void this.client.cancel();
    setTimeout(() => this.client.isBusy && this.terminate(), CANCEL_GRACE_MS).unref();
  }

  /** For a statement that caught the cancel, or that had not started when the cancel arrived. */
  private async terminate(): Promise<void> {
    if (this.processId) {
      const sql = `SELECT pg_catalog.pg_terminate_backend(${this.processId})`;
      queryApart(this.endpoint, sql).catch(() => undefined);
      // The server's last message may say that a write was rolled back.
      await Promise.race([this.client.closed, Bun.sleep(CANCEL_GRACE_MS)]);
    }
    this.client.close();
  }

  async close(): Promise<void> {
    this.client.close();
  }
}
