import { messageOf } from "../../../base/diagnostics.ts";
import { PostgresError } from "../errors.ts";
import type { DatabaseAddress, Host, SessionKind } from "./address.ts";
import type { TlsOptions } from "./tls.ts";

/** One try at one host. */
export interface Endpoint {
  address: DatabaseAddress;
  host: Host;
  password: string;
  tls: TlsOptions | undefined;
  /**
   * Whether a pooler stands in front of the host. A session then keeps neither settings nor
   * prepared statements.
   */
  pooled: boolean;
}

export interface ServerState {
  standby: boolean;
  readOnly: boolean;
}

/** Gives a `ServerState`. */
export const SERVER_STATE =
  "SELECT pg_catalog.pg_is_in_recovery()::text, pg_catalog.current_setting('transaction_read_only')";

export const toServerState = (row: unknown[] = []): ServerState => ({
  standby: String(row[0]) === "true",
  readOnly: String(row[1]) === "on",
});

/** What a driver's session must offer for a host to be chosen. */
export interface Candidate {
  /** `standby` is always right. `readOnly` need be only where the address asks about it. */
  readonly state: ServerState;
  close(): Promise<void>;
}

/**
 * Opens a session, or gives undefined if it meets a pooler where the endpoint says that there is
 * none.
 */
export type Connect<Session> = (endpoint: Endpoint) => Promise<Session | undefined>;

type Requirement = Exclude<SessionKind, "prefer-standby">;

const FITS: Record<Requirement, (state: ServerState) => boolean> = {
  any: () => true,
  "read-write": ({ readOnly }) => !readOnly,
  "read-only": ({ readOnly }) => readOnly,
  primary: ({ standby }) => !standby,
  standby: ({ standby }) => standby,
};

const CANNOT_CONNECT_NOW = "57P03";
const REJECTED_BY_HBA = "28000";

/** postgres.js keeps the SQLSTATE in `code`, where a socket's error has a name. */
function sqlStateOf(error: unknown): string | undefined {
  if (error instanceof PostgresError) return error.fields.code;
  const { code } = error as { code?: unknown };
  return typeof code === "string" && /^(\d\w|F0|P0|XX)\w{3}$/.test(code) ? code : undefined;
}

const isTlsError = (error: unknown): boolean =>
  /TLS|SSL|CERT|SIGNATURE|CRL/.test(String((error as { code?: unknown }).code));

/** As in libpq, a host that answers and refuses ends the search. */
function isUnreachable(error: unknown): boolean {
  const sqlState = sqlStateOf(error);
  return sqlState ? sqlState === CANNOT_CONNECT_NOW : !isTlsError(error);
}

/**
 * postgres.js reads variables that libpq does not, such as PGSSL, when a client is made.
 */
export function withoutDriverVariables<T>(makeClient: () => T): T {
  const hidden = Object.entries(process.env).filter(([name]) =>
    /^(PG|TLS_|POSTGRES_URL$|DATABASE_?URL$)/.test(name),
  );
  for (const [name] of hidden) delete process.env[name];
  try {
    return makeClient();
  } finally {
    for (const [name, value] of hidden) process.env[name] = value;
  }
}

/** What a session sends as it starts. A pooler refuses settings, or drops them. */
export function startupParameters({ address, pooled }: Endpoint): Record<string, string> {
  const { settings, otherOptions } = address.startup;
  return {
    ...(!pooled && Object.fromEntries(settings)),
    ...(otherOptions && { options: otherOptions }),
    application_name: settings.get("application_name") ?? address.applicationName,
  };
}

/**
 * A name may stand for a primary and its standbys, and a driver would take the first address that
 * answers.
 */
async function resolveAddresses(host: Host): Promise<Host[]> {
  if (host.socket) return [host];
  const found = await Bun.dns.lookup(host.address, { backend: "system" }).catch(() => []);
  const addresses = [...new Set(found.map(({ address }) => address))];
  return addresses.length > 1 ? addresses.map((address) => ({ ...host, address })) : [host];
}

export class NoHostAnswers extends Error {}

/**
 * Chooses among an address's hosts and its kinds of TLS, as libpq does, and remembers what it has
 * learnt of them.
 */
export class Dialer {
  readonly address: DatabaseAddress;
  /** How often a standby has refused work that only a primary can do. */
  standbyRefusals = 0;
  private readonly hosts: Host[];
  private readonly wanted: SessionKind;
  private readonly poolers = new Set<Host>();
  private prefersPrimary: boolean;
  private lastPrimary: Host | undefined;

  constructor(address: DatabaseAddress, options: { only?: Host; prefersPrimary?: boolean } = {}) {
    this.address = address;
    this.hosts = options.only ? [options.only] : address.hosts;
    this.wanted = options.only ? "any" : address.wanted;
    this.prefersPrimary = options.prefersPrimary ?? false;
  }

  /**
   * From now on, an address that would take any server takes a standby only if it has no primary.
   */
  noteStandbyRefusal(): void {
    this.standbyRefusals++;
    this.prefersPrimary = true;
  }

  /** What a server must be, for each pass over the hosts. */
  private get passes(): Requirement[] {
    if (this.wanted === "prefer-standby") return ["standby", "any"];
    return this.wanted === "any" && this.prefersPrimary ? ["primary", "any"] : [this.wanted];
  }

  private orderHosts(requirement: Requirement): Host[] {
    const ranked = this.hosts.map((host, index) => ({
      host,
      rank: this.address.shufflesHosts ? Math.random() : index,
    }));
    const hosts = ranked.sort((a, b) => a.rank - b.rank).map(({ host }) => host);
    // Otherwise each new connection would first wait for the host that failed.
    const first =
      requirement === "primary" || requirement === "read-write" ? this.lastPrimary : undefined;
    return first && !this.address.shufflesHosts
      ? [first, ...hosts.filter((host) => host !== first)]
      : hosts;
  }

  async dial<Session extends Candidate>(connect: Connect<Session>): Promise<Session> {
    const faults = new Map<string, string>();
    for (const requirement of this.passes) {
      for (const listed of this.orderHosts(requirement)) {
        for (const host of requirement === "any" ? [listed] : await resolveAddresses(listed)) {
          const place = this.address.describe([host]);
          try {
            const session = await this.dialHost(listed, host, connect);
            if (FITS[requirement](session.state)) {
              if (!session.state.standby) this.lastPrimary = listed;
              return session;
            }
            await session.close();
            faults.set(place, `The server does not fit target_session_attrs=${requirement}.`);
          } catch (error) {
            if (!isUnreachable(error)) throw error;
            faults.set(place, messageOf(error));
          }
        }
      }
    }
    throw new NoHostAnswers(
      [...faults]
        .map(([place, fault]) => (faults.size > 1 ? `${place}: ${fault}` : fault))
        .join("; "),
    );
  }

  /** Tries a second kind of TLS only where the server, or TLS itself, turned the first one down. */
  private async dialHost<Session>(
    listed: Host,
    host: Host,
    connect: Connect<Session>,
  ): Promise<Session> {
    const { address } = this;
    const attempt = async (encrypts: boolean): Promise<Session> => {
      const tls = encrypts ? await address.tls.optionsFor(host.name) : undefined;
      const endpoint = { address, host, tls, password: address.findPassword(host) };
      if (!address.saysPooled && !this.poolers.has(listed)) {
        const direct = await connect({ ...endpoint, pooled: false }).catch((error) => {
          if (!/startup parameter/i.test(messageOf(error))) throw error;
        });
        if (direct) return direct;
        this.poolers.add(listed);
      }
      return (await connect({ ...endpoint, pooled: true })) as Session;
    };
    const [first = false, second] = host.socket ? [false] : address.tls.tries;
    try {
      return await attempt(first);
    } catch (error) {
      // PgBouncer says "SSL required" under the code for a protocol violation.
      const isTurnedDown =
        sqlStateOf(error) === REJECTED_BY_HBA || /SSL required/.test(messageOf(error));
      if (second === undefined || !(isTurnedDown || isTlsError(error))) throw error;
      // That a server has no TLS is not worth telling.
      return attempt(second).catch((next) =>
        Promise.reject(isTurnedDown && isTlsError(next) ? error : next),
      );
    }
  }
}
