import { pipeline } from "node:stream/promises";
import postgres from "postgres";
import { Failure, messageOf } from "../project/diagnostics.ts";
import { DatabaseError, type Parameters, type Result } from "./connection.ts";
import { connectWithSslMode, describeTarget, normalizeConnectionString } from "./connection-string.ts";
import { type Describer, type Description, SEND_TREES } from "./describer.ts";

const OLDEST_VERSION = 140_000;

const unreachable = (url: URL, error: unknown): Failure =>
  new Failure(`Cannot use the database at ${describeTarget(url)}: ${messageOf(error)}`);

/** One session on a real server, for the tools. Serving uses Bun.sql instead. */
export class LiveDatabase implements Describer {
  private readonly client: postgres.Sql;
  /** Reserved, so that a lost connection is an error and never a silent new session. */
  private session!: postgres.ReservedSql;
  private readonly url: URL;
  private lastNotice: string | undefined;

  private constructor(url: URL) {
    this.url = url;
    this.client = postgres(url.href, {
      max: 1,
      prepare: false,
      fetch_types: false,
      connect_timeout: 10,
      max_lifetime: null,
      onnotice: (notice) => {
        this.lastNotice = notice.detail;
      },
    });
  }

  static async connect(connectionString: string): Promise<LiveDatabase> {
    const url = normalizeConnectionString(connectionString);
    const connect = async (attempt: URL): Promise<LiveDatabase> => {
      const database = new LiveDatabase(attempt);
      try {
        database.session = await database.client.reserve();
        const [row] = await database.session`SHOW server_version_num`;
        if (Number(row?.server_version_num) < OLDEST_VERSION) throw new Error("Squeal needs PostgreSQL 14 or later.");
        return database;
      } catch (error) {
        await database.close();
        throw error;
      }
    };
    return connectWithSslMode(url, connect).catch((error) => Promise.reject(unreachable(url, error)));
  }

  /** A session that cannot write, and that sends query trees. */
  static async connectToDescribe(connectionString: string): Promise<LiveDatabase> {
    const database = await LiveDatabase.connect(connectionString);
    await database.run(`SET default_transaction_read_only = on; SET standard_conforming_strings = on; ${SEND_TREES}`);
    return database;
  }

  private rethrow = (error: unknown): never => {
    if (!(error instanceof postgres.PostgresError)) throw unreachable(this.url, error);
    throw new DatabaseError({ ...error, message: error.message, constraint: error.constraint_name });
  };

  async run(sql: string, parameters: Parameters = []): Promise<Result> {
    const rows = await this.session.unsafe(sql, parameters).raw().catch(this.rethrow);
    const columns = (rows.columns ?? []).map(({ name, type }) => ({ name, type }));
    return { columns, rows: [...rows] as Result["rows"], count: rows.count ?? 0, binary: false };
  }

  /** Runs a `COPY … FROM stdin` statement on `data`. */
  async copy(sql: string, data: string): Promise<void> {
    await pipeline([data], await this.session.unsafe(sql).writable().catch(this.rethrow)).catch(this.rethrow);
  }

  async describe(sql: string): Promise<Description> {
    this.lastNotice = undefined;
    const statement = await this.session.unsafe(sql).describe().catch(this.rethrow);
    const columns = (statement.columns ?? []).map(({ name, type }) => ({ name, type }));
    return { parameterTypes: statement.types, columns, returnsRows: columns.length > 0, tree: this.lastNotice };
  }

  close(): Promise<void> {
    return this.client.end({ timeout: 0 });
  }
}
