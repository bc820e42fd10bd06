import { type ReservedSQL, SQL } from "bun";
import { messageOf } from "../project/diagnostics.ts";
import {
  type Connection,
  ConnectionLost,
  DatabaseError,
  type Parameters,
  type Result,
  SESSION_SETTINGS,
} from "./connection.ts";
import { connectWithSslMode } from "./connection-string.ts";

const CONNECT_TIMEOUT_SECONDS = 10;
/** How long a cancelled statement gets to stop before its session is ended. */
const CANCEL_GRACE_MS = 400;
/** Classes of error after which the server closes the session. */
const SESSION_ENDED = /^(08|57P|25P0[34])/;

function translate(error: unknown): Error {
  const code = error instanceof SQL.PostgresError ? error.errno : undefined;
  if (!(error instanceof SQL.PostgresError) || !code || SESSION_ENDED.test(code))
    return new ConnectionLost(messageOf(error));
  const { message, hint, position, where, constraint, column, routine } = error;
  return new DatabaseError({ message, code, hint, position, where, constraint, column, routine });
}

/** Only a mutation's own transaction may write. */
const STARTUP_SETTINGS = { ...SESSION_SETTINGS, default_transaction_read_only: "on" };
const LOCAL_SETTINGS = Object.entries(SESSION_SETTINGS)
  .map(([name, value]) => `SET LOCAL ${name} = '${value}'`)
  .join("; ");

/** A pooler refuses the settings at start-up, or drops them. Postgres itself records that the client chose them. */
const IDENTIFY =
  "SELECT pg_catalog.pg_backend_pid() FROM pg_catalog.pg_settings WHERE name = 'bytea_output' AND source = 'client'";
const pooledUrls = new WeakSet<URL>();

/** Behind a transaction pooler, a session keeps neither settings nor prepared statements. */
export function newClient(url: URL, pooled: boolean, onclose?: () => void): SQL {
  return new SQL(url, {
    adapter: "postgres",
    max: 1,
    prepare: !pooled,
    connectionTimeout: Number(url.searchParams.get("connect_timeout")) || CONNECT_TIMEOUT_SECONDS,
    connection: {
      ...(!pooled && STARTUP_SETTINGS),
      application_name: url.searchParams.get("application_name") ?? "squeal",
    },
    onclose,
  });
}

/**
 * One session through Bun.sql. Each has a client to itself, reserved for good: a shared client would queue one
 * request's statement behind another's, could not cancel it, and would reconnect in the middle of a transaction.
 */
export class RemoteConnection implements Connection {
  usable = true;
  readonly localSettings: string | undefined;
  private readonly url: URL;
  private readonly client: SQL;
  private session!: ReservedSQL;
  /** Behind a pooler there is none: the process would soon be serving someone else. */
  private processId: string | undefined;
  private running: SQL.Query<unknown> | undefined;

  private constructor(url: URL, pooled: boolean) {
    this.url = url;
    this.localSettings = pooled ? LOCAL_SETTINGS : undefined;
    this.client = newClient(url, pooled, () => {
      this.usable = false;
    });
  }

  /** Undefined if there turns out to be a pooler in the way. */
  private static async connect(url: URL, pooled: boolean): Promise<RemoteConnection | undefined> {
    const connection = new RemoteConnection(url, pooled);
    try {
      connection.session = await connection.client.reserve();
      connection.usable = true;
      connection.processId = pooled ? undefined : (await connection.run(IDENTIFY)).rows[0]?.[0]?.toString();
      if (pooled || connection.processId) return connection;
    } catch (error) {
      await connection.close();
      if (pooled || !/startup parameter/i.test(messageOf(error))) throw error;
    }
    await connection.close();
    return undefined;
  }

  static async open(url: URL): Promise<RemoteConnection> {
    // Bun lets PGDATABASE override the URL; libpq does the opposite.
    if (url.pathname.length > 1) delete process.env.PGDATABASE;
    const pooled = pooledUrls.has(url);
    const connection = await connectWithSslMode(url, (attempt) => RemoteConnection.connect(attempt, pooled)).catch(
      (error) => {
        throw new ConnectionLost(messageOf(error));
      },
    );
    if (!connection) pooledUrls.add(url);
    return connection ?? RemoteConnection.open(url);
  }

  async run(sql: string, parameters?: Parameters): Promise<Result> {
    const binary = parameters !== undefined && parameters.length > 0 && !this.localSettings;
    const query = this.session.unsafe(sql, parameters).raw();
    this.running = query;
    try {
      const result = await query;
      // Several statements give a plain list of results, and the last one counts.
      const rows = result.columns === undefined ? result.at(-1) : result;
      return { columns: rows.columns ?? [], rows, count: rows.count ?? 0, binary };
    } catch (error) {
      const translated = translate(error);
      if (translated instanceof ConnectionLost) this.usable = false;
      throw translated;
    } finally {
      this.running = undefined;
    }
  }

  cancel(): void {
    const query = this.running;
    if (!query || !this.usable) return;
    // The request travels on another socket and may arrive late, so nothing else is ever run here.
    this.usable = false;
    query.cancel();
    setTimeout(() => this.running === query && this.terminate(), CANCEL_GRACE_MS).unref();
  }

  /** For a statement that caught the cancel, or that had not started when the cancel arrived. */
  private async terminate(): Promise<void> {
    if (!this.processId) return this.close();
    const other = newClient(this.url, false);
    const ending = other
      .unsafe("SELECT pg_catalog.pg_terminate_backend($1::int4)", [this.processId])
      .catch(() => undefined);
    await Promise.race([ending, Bun.sleep(CANCEL_GRACE_MS)]);
    await Promise.all([other.close({ timeout: 1 }), this.close()]);
  }

  async close(): Promise<void> {
    this.usable = false;
    await this.client.close({ timeout: 0 });
  }
}
