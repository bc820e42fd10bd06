import { type ReservedSQL, SQL } from "bun";
import { messageOf } from "../../../base/diagnostics.ts";
import {
  type Cell,
  ConnectionLost,
  type Parameters,
  RefusedByStandby,
  type Result,
} from "../../../database/connection.ts";
import {
  type Dialer,
  type Endpoint,
  SERVER_STATE,
  type ServerState,
  startupParameters,
  toServerState,
  withoutDriverVariables,
} from "../address/dialer.ts";
import { localSettingsSql } from "../address/settings.ts";
import { PostgresError } from "../errors.ts";
import { SESSION_SETTINGS } from "../sql.ts";
import { learnResultClass, startAndWatchRows } from "./arriving-rows.ts";
import { PostgresConnection } from "./base-connection.ts";

/** How long a cancelled statement gets to stop before its session is ended. */
const CANCEL_GRACE_MS = 400;
/** Classes of error after which the server closes the session. */
const SESSION_ENDED = /^(08|57P|25P0[34])/;

function translate(error: unknown, sql: string): Error {
  const code = error instanceof SQL.PostgresError ? error.errno : undefined;
  if (!(error instanceof SQL.PostgresError) || !code || SESSION_ENDED.test(code))
    return new ConnectionLost(messageOf(error));
  const { message, hint, position, where, constraint, column, routine } = error;
  // A standby can begin neither a transaction that writes nor a serializable one.
  if (code === "0A000" && routine?.endsWith("_check_hook") && sql.startsWith("BEGIN"))
    return new RefusedByStandby(message);
  return new PostgresError({ message, code, hint, position, where, constraint, column, routine });
}

/** Only a mutation's own transaction may write. */
const STARTUP_SETTINGS = { ...SESSION_SETTINGS, default_transaction_read_only: "on" };
const LOCAL_SETTINGS = Object.entries(SESSION_SETTINGS)
  .map(([name, value]) => `SET LOCAL ${name} = '${value}'`)
  .join("; ");

/**
 * A pooler refuses the settings at start-up, or drops them. Postgres itself records that the client
 * chose them.
 */
const IDENTIFY = `${SERVER_STATE},
  (SELECT pg_catalog.pg_backend_pid() FROM pg_catalog.pg_settings WHERE name = 'bytea_output' AND source = 'client')`;

const PINNED_NAMES = new Set(Object.keys(STARTUP_SETTINGS).map((name) => name.toLowerCase()));

/** A connection string cannot change the settings that Squeal relies on. */
const withoutPinned = (settings: Iterable<[string, string]>) =>
  [...settings].filter(([name]) => !PINNED_NAMES.has(name));

function localSettingsFor({ address }: Endpoint): string {
  const asked = localSettingsSql(new Map(withoutPinned(address.startup.settings)));
  return asked ? `${LOCAL_SETTINGS}; ${asked}` : LOCAL_SETTINGS;
}

/**
 * Bun.sql has no `require_auth`. Channel binding is its one way to insist on a method, which is
 * SCRAM.
 */
function channelBindingFor({ address, tls }: Endpoint): Endpoint["address"]["channelBinding"] {
  if (!address.requireAuth) return address.channelBinding;
  const methods = address.requireAuth.split(",");
  const allowsScram = methods[0]?.startsWith("!")
    ? !methods.includes("!scram-sha-256")
    : methods.includes("scram-sha-256");
  if (!allowsScram || !tls)
    throw new Error("The server can enforce require_auth only with scram-sha-256 over TLS.");
  return "require";
}

/**
 * A client with `pinned: false` has the server's own settings, and those of the connection string.
 */
export function newClient(
  endpoint: Endpoint,
  { pinned, onclose }: { pinned: boolean; onclose?: () => void },
): SQL {
  const { address, host, tls } = endpoint;
  const asked = startupParameters(endpoint);
  const options: SQL.PostgresOrMySQLOptions = {
    adapter: "postgres",
    hostname: host.socket ? "localhost" : host.address,
    port: host.port,
    path: host.socket,
    username: address.user,
    password: endpoint.password,
    database: address.database,
    tls: tls ?? "disable",
    channelBinding: channelBindingFor(endpoint),
    connectionTimeout: address.timeoutSeconds,
    max: 1,
    prepare: !endpoint.pooled,
    connection: pinned
      ? { ...Object.fromEntries(withoutPinned(Object.entries(asked))), ...STARTUP_SETTINGS }
      : asked,
    onclose,
  };
  return withoutDriverVariables(() => new SQL(options));
}

/**
 * Squeal's own sessions are all read-only by default, so it takes another to see whether the server
 * is.
 */
async function queryOwnState(endpoint: Endpoint): Promise<ServerState> {
  const client = newClient(endpoint, { pinned: false });
  try {
    return toServerState((await client.unsafe(SERVER_STATE).values())[0]);
  } finally {
    await client.close({ timeout: 0 });
  }
}

/**
 * One session through Bun.sql. Each has a client to itself, reserved for good: a shared client
 * would queue one request's statement behind another's, could not cancel it, and would reconnect in
 * the middle of a transaction.
 */
export class RemoteConnection extends PostgresConnection {
  readonly localSettings: string;
  readonly needsTransaction: boolean;
  readonly keepsLargestRow = true;
  readonly endpoint: Endpoint;
  state: ServerState = { standby: false, readOnly: false };
  arrivedRows: Cell[][] | undefined;
  private alive = true;
  private readonly dialer: Dialer;
  private readonly refusalsAtStart: number;
  private readonly client: SQL;
  private session!: ReservedSQL;
  /** Behind a pooler there is none: the process would soon be serving someone else. */
  private processId: string | undefined;
  private running: SQL.Query<unknown> | undefined;

  private constructor(dialer: Dialer, endpoint: Endpoint) {
    super();
    this.dialer = dialer;
    this.endpoint = endpoint;
    this.refusalsAtStart = dialer.standbyRefusals;
    this.localSettings = endpoint.pooled ? localSettingsFor(endpoint) : "";
    this.needsTransaction = this.localSettings !== "";
    const onclose = (): void => {
      this.alive = false;
    };
    this.client = newClient(endpoint, { pinned: !endpoint.pooled, onclose });
  }

  /**
   * Once a standby has refused a write, every connection to one is given up: the primary is
   * somewhere else.
   */
  get usable(): boolean {
    return (
      this.alive && !(this.state.standby && this.dialer.standbyRefusals > this.refusalsAtStart)
    );
  }

  /** Undefined if there turns out to be a pooler in the way. */
  private static async connect(
    dialer: Dialer,
    endpoint: Endpoint,
  ): Promise<RemoteConnection | undefined> {
    const connection = new RemoteConnection(dialer, endpoint);
    try {
      connection.session = await connection.client.reserve();
      connection.alive = true;
      const result = await connection.session
        .unsafe(endpoint.pooled ? SERVER_STATE : IDENTIFY)
        .values();
      const [row = []] = result;
      learnResultClass(result);
      connection.state = toServerState(row);
      connection.processId = row[2]?.toString();
      if (endpoint.pooled) return connection;
      if (connection.processId) {
        if (endpoint.address.wanted.startsWith("read-") && !connection.state.standby) {
          connection.state.readOnly = (await queryOwnState(endpoint)).readOnly;
        }
        return connection;
      }
    } catch (error) {
      await connection.close();
      throw error;
    }
    await connection.close();
    return undefined;
  }

  static async open(dialer: Dialer): Promise<RemoteConnection> {
    try {
      return await dialer.dial((endpoint) => RemoteConnection.connect(dialer, endpoint));
    } catch (error) {
      throw new ConnectionLost(messageOf(error));
    }
  }

  async run(sql: string, parameters?: Parameters): Promise<Result> {
    const binary = parameters !== undefined && parameters.length > 0 && !this.localSettings;
    const query = this.session.unsafe(sql, parameters).raw();
    this.running = query;
    try {
      this.arrivedRows = startAndWatchRows(query);
      const result = await query;
      // Several statements give a plain list of results, and the last one counts.
      const rows = result.columns === undefined ? result.at(-1) : result;
      return { columns: rows.columns ?? [], rows, count: rows.count ?? 0, binary };
    } catch (error) {
      const translated = translate(error, sql);
      if (translated instanceof RefusedByStandby) this.dialer.noteStandbyRefusal();
      if (translated instanceof ConnectionLost) this.alive = false;
      throw translated;
    } finally {
      this.running = undefined;
      this.arrivedRows = undefined;
    }
  }

  cancel(): void {
    const query = this.running;
    if (!query || !this.alive) return;
    // The request travels on another socket and may arrive late, so nothing else is ever run here.
    this.alive = false;
    query.cancel();
    setTimeout(() => this.running === query && this.terminate(), CANCEL_GRACE_MS).unref();
  }

  /** For a statement that caught the cancel, or that had not started when the cancel arrived. */
  private async terminate(): Promise<void> {
    if (!this.processId) return this.close();
    const other = newClient(this.endpoint, { pinned: true });
    const ending = other
      .unsafe("SELECT pg_catalog.pg_terminate_backend($1::int4)", [this.processId])
      .catch(() => undefined);
    await Promise.race([ending, Bun.sleep(CANCEL_GRACE_MS)]);
    await Promise.all([other.close({ timeout: 1 }), this.close()]);
  }

  async close(): Promise<void> {
    this.alive = false;
    await this.client.close({ timeout: 0 });
  }
}
