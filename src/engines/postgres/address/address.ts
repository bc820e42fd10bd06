import { existsSync } from "node:fs";
import { isAbsolute, join } from "node:path";
import { Failure } from "../../../base/diagnostics.ts";
import { formatConnectionString, type Keywords } from "./connection-string.ts";
import { type Environment, readPassword, systemUser, userFile } from "./files.ts";
import { choose, resolveKeywords } from "./keywords.ts";
import { formatOptions, parseOptions, type StartupSettings } from "./settings.ts";
import { TlsPolicy } from "./tls.ts";

const DEFAULT_PORT = 5432;
const CONNECT_TIMEOUT_SECONDS = 10;
/** libpq's default is one of these, by how it was built. */
const SOCKET_DIRECTORIES = ["/var/run/postgresql", "/tmp"];
const SESSION_KINDS = [
  "any",
  "read-write",
  "read-only",
  "primary",
  "standby",
  "prefer-standby",
] as const;
export type SessionKind = (typeof SESSION_KINDS)[number];

/** One of a connection string's servers. */
export interface Host {
  /**
   * What the certificate and the password file call it: a name, an address or a socket's directory.
   */
  name: string;
  /** Where to connect: `hostaddr`, or else the name. */
  address: string;
  port: number;
  /** The path of its Unix socket, if it is reached through one. */
  socket: string | undefined;
}

const socketIn = (directory: string, port: number): string => join(directory, `.s.PGSQL.${port}`);

function parsePort(text: string): number {
  const port = text === "" ? DEFAULT_PORT : Number(/^\s*\+?\d+\s*$/.exec(text)?.[0]);
  if (!(port >= 1 && port <= 65_535))
    throw new Failure("The port of the database must be a number from 1 to 65535.");
  return port;
}

function listHosts(keywords: Keywords): Host[] {
  const list = (name: string): string[] =>
    keywords.get(name) ? (keywords.get(name)?.split(",") ?? []) : [];
  const [names, addresses, ports] = [list("host"), list("hostaddr"), list("port")];
  const count = addresses.length || names.length || 1;
  if (names.length > 0 && names.length !== count)
    throw new Failure("Give as many hostaddr values as hosts.");
  if (ports.length > 1 && ports.length !== count)
    throw new Failure("Give one port, or one for each host.");
  return Array.from({ length: count }, (_, index) => {
    const port = parsePort(ports[ports.length > 1 ? index : 0] ?? "");
    const hostaddr = addresses[index];
    if (hostaddr)
      return { name: names[index] || hostaddr, address: hostaddr, port, socket: undefined };
    const name =
      names[index] ||
      SOCKET_DIRECTORIES.find((one) => existsSync(socketIn(one, port))) ||
      "localhost";
    // An @ begins a name in Linux's abstract namespace.
    const socket =
      isAbsolute(name) || name.startsWith("@")
        ? socketIn(name, port).replace(/^@/, "\0")
        : undefined;
    return { name, address: name, port, socket };
  });
}

function parseTimeout(text: string | undefined): number {
  if (text === undefined) return CONNECT_TIMEOUT_SECONDS;
  if (!/^\s*[+-]?\d+\s*$/.test(text))
    throw new Failure("connect_timeout must be a whole number of seconds.");
  return Math.max(0, Number(text));
}

/** To pass over one of these would be to connect with less protection than was asked for. */
function refuseUnsupported(keywords: Keywords, hosts: Host[]): void {
  choose(keywords, "gssencmode", ["disable", "prefer"]);
  choose(keywords, "replication", ["false", "off", "no", "0"]);
  if (keywords.get("requirepeer") && hosts.some(({ socket }) => socket)) {
    throw new Failure("requirepeer is not supported.");
  }
}

/**
 * A connection string, read as libpq reads it, with the environment and the service file.
 * The drivers never see the string: each would read it in a way of its own.
 */
export class DatabaseAddress {
  readonly hosts: Host[];
  readonly user: string;
  readonly database: string;
  readonly applicationName: string;
  readonly tls: TlsPolicy;
  readonly channelBinding: "disable" | "prefer" | "require" | undefined;
  /** The ways to sign in that the server may ask for, or with `!`, may not. */
  readonly requireAuth: string | undefined;
  /** 0 is no limit. */
  readonly timeoutSeconds: number;
  readonly wanted: SessionKind;
  readonly shufflesHosts: boolean;
  readonly startup: StartupSettings;
  /** From `?schema=`. It is in `startup` too, as the search path. */
  readonly schema: string | undefined;
  /** From `?pgbouncer=true`. A pooler is found out without it too. */
  readonly saysPooled: boolean;
  private readonly keywords: Keywords;
  private readonly passfile: string;

  constructor(text: string, env: Environment = process.env) {
    const { keywords, settings, schema, pooled } = resolveKeywords(text, env);
    this.keywords = keywords;
    this.hosts = listHosts(keywords);
    refuseUnsupported(keywords, this.hosts);
    this.user = keywords.get("user") || systemUser();
    this.database = keywords.get("dbname") || this.user;
    this.applicationName =
      keywords.get("application_name") || keywords.get("fallback_application_name") || "squeal";
    this.passfile = keywords.get("passfile") || userFile(env, ".pgpass", "pgpass.conf");
    this.tls = new TlsPolicy(keywords, env);
    this.channelBinding = choose(keywords, "channel_binding", ["disable", "prefer", "require"]);
    this.requireAuth = keywords.get("require_auth") || undefined;
    this.timeoutSeconds = parseTimeout(keywords.get("connect_timeout"));
    this.wanted = choose(keywords, "target_session_attrs", SESSION_KINDS) ?? "any";
    this.shufflesHosts = choose(keywords, "load_balance_hosts", ["disable", "random"]) === "random";
    this.schema = schema;
    this.saysPooled = pooled;
    this.startup = parseOptions(keywords.get("options") ?? "");
    for (const [name, value] of settings) this.startup.settings.set(name, value);
    if (schema) this.startup.settings.set("search_path", `"${schema.replaceAll('"', '""')}"`);
    // Both drivers speak UTF-8 and nothing else.
    this.startup.settings.delete("client_encoding");
  }

  /** The password file is read each time, so that a password can be changed without a restart. */
  findPassword({ name, port }: Host): string {
    const lookUp = (host: string) =>
      readPassword(this.passfile, [host, String(port), this.database, this.user]);
    const isDefaultSocket = SOCKET_DIRECTORIES.includes(name);
    return (
      this.keywords.get("password") ||
      (lookUp(name) ?? (isDefaultSocket && lookUp("localhost"))) ||
      ""
    );
  }

  /** Where it points, without its secrets. */
  describe(hosts: Host[] = this.hosts): string {
    const shown = hosts.map(
      ({ address, port }) => `${address.includes(":") ? `[${address}]` : address}:${port}`,
    );
    return `${shown.join(",")}/${this.database}`;
  }

  /**
   * The same for one of libpq's own programs. Other users can read a process's arguments, but not
   * its environment.
   */
  forLibpq(): { connectionString: string; env: Environment } {
    const keywords = new Map(this.keywords)
      .set("host", this.hosts.map(({ name }) => name).join(","))
      .set("options", formatOptions(this.startup))
      .set("sslmode", this.tls.mode);
    keywords.delete("password");
    return {
      connectionString: formatConnectionString(keywords),
      env: { ...process.env, PGSERVICE: undefined, PGPASSWORD: this.keywords.get("password") },
    };
  }
}
