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

export function newClient(url: URL, onclose?: () => void): SQL {
  return new SQL(url, {
    adapter: "postgres",
    max: 1,
    connectionTimeout: Number(url.searchParams.get("connect_timeout")) || CONNECT_TIMEOUT_SECONDS,
    connection: {
      ...SESSION_SETTINGS,
      application_name: url.searchParams.get("application_name") ?? "squeal",
      // Only a mutation's own transaction may write.
      default_transaction_read_only: "on",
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
  private readonly url: URL;
  private readonly client: SQL;
  private session!: ReservedSQL;
  private identity: Parameters = [];
  private running: SQL.Query<unknown> | undefined;

  private constructor(url: URL) {
    this.url = url;
    this.client = newClient(url, () => {
      this.usable = false;
    });
  }

  static async open(url: URL): Promise<RemoteConnection> {
    // Bun lets PGDATABASE override the URL; libpq does the opposite.
    if (url.pathname.length > 1) delete process.env.PGDATABASE;
    const connect = async (attempt: URL): Promise<RemoteConnection> => {
      const connection = new RemoteConnection(attempt);
      try {
        connection.session = await connection.client.reserve();
        connection.usable = true;
        const { rows } = await connection.run("SELECT pg_catalog.pg_backend_pid()");
        connection.identity = [String(rows[0]?.[0])];
        return connection;
      } catch (error) {
        await connection.close();
        throw error;
      }
    };
    return connectWithSslMode(url, connect).catch((error) => Promise.reject(new ConnectionLost(messageOf(error))));
  }

  async run(sql: string, parameters?: Parameters): Promise<Result> {
    const binary = parameters !== undefined && parameters.length > 0;
    const query = this.session.unsafe(sql, parameters).raw();
    this.running = query;
    try {
      const rows = await query;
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
    const other = newClient(this.url);
    const ending = other
      .unsafe("SELECT pg_catalog.pg_terminate_backend($1::int4)", this.identity)
      .catch(() => undefined);
    await Promise.race([ending, Bun.sleep(CANCEL_GRACE_MS)]);
    await Promise.all([other.close({ timeout: 1 }), this.close()]);
  }

  async close(): Promise<void> {
    this.usable = false;
    await this.client.close({ timeout: 0 });
  }
}
