import { pipeline } from "node:stream/promises";
import postgres from "postgres";
import { DatabaseUnreachable, Failure, messageOf } from "../../base/diagnostics.ts";
import type { Parameters, Result } from "../../database/connection.ts";
import { DatabaseAddress } from "./address/address.ts";
import {
  Dialer,
  type Endpoint,
  NoHostAnswers,
  SERVER_STATE,
  type ServerState,
  startupParameters,
  toServerState,
  withoutDriverVariables,
} from "./address/dialer.ts";
import { localSettingsSql } from "./address/settings.ts";
import { type Describer, type Description, SEND_TREES } from "./describer.ts";
import { PostgresError } from "./errors.ts";

const OLDEST_VERSION = 140_000;

const DESCRIBING = `SET standard_conforming_strings = on; ${SEND_TREES}`;

const unreachable = (place: string, error: unknown): Failure =>
  new (error instanceof NoHostAnswers ? DatabaseUnreachable : Failure)(
    `Cannot use the database at ${place}: ${messageOf(error)}`,
  );

function newClient(endpoint: Endpoint, onnotice: (notice: postgres.Notice) => void): postgres.Sql {
  const { address, host } = endpoint;
  const options = {
    // Alone, an IPv6 address would be split at its colons.
    host: host.socket
      ? "localhost"
      : host.address.includes(":")
        ? `[${host.address}]`
        : host.address,
    port: host.port,
    path: host.socket,
    user: address.user,
    // Given an empty string, the driver would look in the password file by its own rules.
    pass: () => endpoint.password,
    database: address.database,
    ssl: endpoint.tls ?? false,
    channel_binding: address.channelBinding,
    require_auth: address.requireAuth,
    connect_timeout: address.timeoutSeconds,
    connection: startupParameters(endpoint),
    max: 1,
    prepare: false,
    fetch_types: false,
    max_lifetime: null,
    onnotice,
  };
  return withoutDriverVariables(() => postgres(options));
}

/** One session on a real server, for the tools. Serving uses `WireClient` instead. */
export class LiveDatabase implements Describer {
  readonly endpoint: Endpoint;
  state: ServerState = { standby: false, readOnly: false };
  private readonly client: postgres.Sql;
  /** Reserved, so that a lost connection is an error and never a silent new session. */
  private session!: postgres.ReservedSql;
  private lastNotice: string | undefined;
  /** Behind a pooler, this begins the transaction that each statement is described in. */
  private beginDescribing: string | undefined;
  private lastTurn: Promise<unknown> = Promise.resolve();

  private constructor(endpoint: Endpoint) {
    this.endpoint = endpoint;
    this.client = newClient(endpoint, (notice) => {
      this.lastNotice = notice.detail;
    });
  }

  /** Undefined if there turns out to be a pooler in the way. */
  private static async open(endpoint: Endpoint): Promise<LiveDatabase | undefined> {
    const database = new LiveDatabase(endpoint);
    try {
      database.session = await database.client.reserve();
      const rows = await database.session
        .unsafe(
          `${SERVER_STATE}, pg_catalog.current_setting('server_version_num'), pg_catalog.pg_backend_pid()`,
        )
        .values();
      const [, , version, processId] = rows[0] ?? [];
      if (Number(version) < OLDEST_VERSION) throw new Error("Squeal needs PostgreSQL 14 or later.");
      database.state = toServerState(rows[0]);
      // A pooler makes up the process id that it gives a client.
      if (endpoint.pooled || processId === rows.state.pid) return database;
    } catch (error) {
      await database.close();
      throw error;
    }
    await database.close();
    return undefined;
  }

  static async connect(connectionString: string): Promise<LiveDatabase> {
    const address = new DatabaseAddress(connectionString);
    try {
      return await new Dialer(address).dial(LiveDatabase.open);
    } catch (error) {
      throw unreachable(address.describe(), error);
    }
  }

  /** A session that cannot write, and that sends query trees. */
  static async connectToDescribe(connectionString: string): Promise<LiveDatabase> {
    const database = await LiveDatabase.connect(connectionString);
    if (database.endpoint.pooled) {
      // A plain SET would stay in the pooler's session, for its next client.
      database.beginDescribing = `BEGIN READ ONLY; ${database.localSettings}; ${DESCRIBING.replaceAll("SET ", "SET LOCAL ")}`;
    } else {
      await database.run(`SET default_transaction_read_only = on; ${DESCRIBING}`);
    }
    return database;
  }

  /** The server that was chosen, for messages. */
  get description(): string {
    return this.endpoint.address.describe([this.endpoint.host]);
  }

  /** Behind a pooler, the statement that gives one transaction the connection string's settings. */
  get localSettings(): string {
    return this.endpoint.pooled ? localSettingsSql(this.endpoint.address.startup.settings) : "";
  }

  private withSettings<T>(work: () => Promise<T>): Promise<T> {
    const { beginDescribing, session } = this;
    if (!beginDescribing) return work().catch(this.rethrow);
    const turn = this.lastTurn.then(async () => {
      try {
        await session.unsafe(beginDescribing);
        return await work();
      } finally {
        await session.unsafe("ROLLBACK");
      }
    });
    this.lastTurn = turn.catch(() => undefined);
    return turn.catch(this.rethrow);
  }

  private rethrow = (error: unknown): never => {
    if (!(error instanceof postgres.PostgresError)) throw unreachable(this.description, error);
    throw new PostgresError({
      ...error,
      message: error.message,
      constraint: error.constraint_name,
    });
  };

  async run(sql: string, parameters: Parameters = []): Promise<Result> {
    const rows = await this.withSettings(() => this.session.unsafe(sql, parameters).raw());
    const columns = (rows.columns ?? []).map(({ name, type }) => ({ name, type }));
    return { columns, rows: [...rows] as Result["rows"], count: rows.count ?? 0 };
  }

  /** Runs a `COPY … FROM stdin` statement on `data`. */
  async copy(sql: string, data: string): Promise<void> {
    await pipeline([data], await this.session.unsafe(sql).writable().catch(this.rethrow)).catch(
      this.rethrow,
    );
  }

  async describe(sql: string): Promise<Description> {
    const { statement, tree } = await this.withSettings(async () => {
      this.lastNotice = undefined;
      return { statement: await this.session.unsafe(sql).describe(), tree: this.lastNotice };
    });
    const columns = (statement.columns ?? []).map(({ name, type }) => ({ name, type }));
    return { parameterTypes: statement.types, columns, returnsRows: columns.length > 0, tree };
  }

  close(): Promise<void> {
    return this.client.end({ timeout: 0 });
  }
}
