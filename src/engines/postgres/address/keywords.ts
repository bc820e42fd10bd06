import { Failure } from "../../../base/diagnostics.ts";
import { isUrl, type Keywords, parseConnectionString } from "./connection-string.ts";
import { type Environment, readService } from "./files.ts";

/** The variable that gives each of libpq's keywords its default. */
const VARIABLES = {
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  connect_timeout: "PGCONNECT_TIMEOUT",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  load_balance_hosts: "PGLOADBALANCEHOSTS",
  channel_binding: "PGCHANNELBINDING",
  require_auth: "PGREQUIREAUTH",
  requirepeer: "PGREQUIREPEER",
  gssencmode: "PGGSSENCMODE",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslcertmode: "PGSSLCERTMODE",
  sslcrl: "PGSSLCRL",
  sslcrldir: "PGSSLCRLDIR",
  sslnegotiation: "PGSSLNEGOTIATION",
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
};

const words = (text: string): string[] => text.split(/\s+/);

const LIBPQ_KEYWORDS = new Set([
  ...Object.keys(VARIABLES),
  ...words(`service sslpassword fallback_application_name replication client_encoding keepalives keepalives_idle
    keepalives_interval keepalives_count tcp_user_timeout sslcompression sslsni sslkeylogfile krbsrvname gsslib
    gssdelegation min_protocol_version max_protocol_version`),
]);

const PRISMA_PARAMETERS =
  words(`schema pgbouncer sslaccept sslidentity connection_limit pool_timeout socket_timeout
  statement_cache_size max_connection_lifetime max_idle_connection_lifetime`);

/** These tune other drivers and their pools. Squeal has its own settings for that. */
const DRIVER_PARAMETERS =
  words(`max min idle_timeout max_lifetime max_pipeline prepare fetch_types keep_alive backoff
  uselibpqcompat supa`);

/** libpq sends these variables to the server as settings. */
const SETTING_VARIABLES = { timezone: "PGTZ", datestyle: "PGDATESTYLE", geqo: "PGGEQO" };

export interface ResolvedKeywords {
  /** Only those that libpq knows. */
  keywords: Keywords;
  /** Settings for the server: a URL's other parameters, such as `statement_timeout`. */
  settings: Map<string, string>;
  /** Prisma's `schema`. */
  schema: string | undefined;
  /** Prisma's `pgbouncer`. */
  pooled: boolean;
}

function take(keywords: Keywords, name: string): string | undefined {
  const value = keywords.get(name);
  keywords.delete(name);
  return value;
}

/**
 * Rewrites the other spellings of libpq's keywords: its own old ones, and those of JDBC and Bun.
 */
function translateAliases(keywords: Keywords): void {
  const socket = take(keywords, "path") ?? take(keywords, "socket");
  if (socket) {
    const [, directory = socket, port] = /^(.*)\/\.s\.PGSQL\.(\d+)$/.exec(socket) ?? [];
    keywords.set("host", directory);
    if (port) keywords.set("port", port);
  }
  for (const name of ["ssl", "tls", "requiressl"]) {
    const value = take(keywords, name);
    if (value === undefined) continue;
    const mode = keywords.get("sslmode");
    if (/^(true|1)$/.test(value))
      keywords.set("sslmode", mode?.startsWith("verify") ? mode : "require");
    else if (mode !== undefined) continue;
    else if (!/^(false|0)$/.test(value)) keywords.set("sslmode", value);
    else keywords.set("sslmode", name === "requiressl" ? "prefer" : "disable");
  }
}

function translatePrisma(keywords: Keywords): void {
  if (!PRISMA_PARAMETERS.some((name) => keywords.has(name))) return;
  if (keywords.has("sslidentity"))
    throw new Failure("sslidentity is not supported. Give sslcert and sslkey as PEM.");
  // Prisma's sslcert is the certificate to trust, where libpq's is the client's own, and comes with
  // a key.
  if (keywords.has("sslcert") && !keywords.has("sslkey") && !keywords.has("sslrootcert")) {
    keywords.set("sslrootcert", take(keywords, "sslcert") ?? "");
  }
  const accept = keywords.get("sslaccept") ?? "accept_invalid_certs";
  if (accept === "strict" && keywords.get("sslmode") !== "disable")
    keywords.set("sslmode", "verify-full");
  if (accept !== "strict" && accept !== "accept_invalid_certs") {
    throw new Failure("sslaccept must be one of strict, accept_invalid_certs.");
  }
}

function addDefaults(keywords: Keywords, env: Environment): void {
  const service = take(keywords, "service") ?? env.PGSERVICE;
  for (const [name, value] of service ? readService(service, env) : []) {
    if (!LIBPQ_KEYWORDS.has(name))
      throw new Failure(`The service "${service}" has the unknown keyword ${name}.`);
    if (!keywords.has(name)) keywords.set(name, value);
  }
  for (const [name, variable] of Object.entries(VARIABLES)) {
    const value = env[variable];
    if (value && !keywords.has(name)) keywords.set(name, value);
  }
  if (!keywords.has("sslmode") && env.PGREQUIRESSL?.startsWith("1"))
    keywords.set("sslmode", "require");
}

/** The string comes first, then its service, then the environment. */
export function resolveKeywords(text: string, env: Environment): ResolvedKeywords {
  const keywords = parseConnectionString(text);
  translateAliases(keywords);
  translatePrisma(keywords);
  const schema = keywords.get("schema") || undefined;
  const pooled = keywords.get("pgbouncer") === "true";
  for (const name of [...PRISMA_PARAMETERS, ...DRIVER_PARAMETERS]) keywords.delete(name);

  const settings = new Map<string, string>();
  for (const [name, variable] of Object.entries(SETTING_VARIABLES)) {
    const value = env[variable];
    if (value && value.toLowerCase() !== "default") settings.set(name, value);
  }
  for (const [name, value] of keywords) {
    if (LIBPQ_KEYWORDS.has(name)) continue;
    // The server would refuse a mistyped sslmode too, but only after the password had crossed the
    // network. Sent as a setting, `database` would replace the database that messages name.
    if (!isUrl(text) || /^(ssl|database$)/i.test(name) || LIBPQ_KEYWORDS.has(name.toLowerCase())) {
      throw new Failure(
        `The connection string has an unknown keyword${isUrl(text) ? `, ${name}` : ""}.`,
      );
    }
    settings.set(name.toLowerCase(), value);
    keywords.delete(name);
  }
  addDefaults(keywords, env);
  return { keywords, settings, schema, pooled };
}

/** The value of a keyword that must be one of `allowed`. */
export function choose<Value extends string>(
  keywords: Keywords,
  name: string,
  allowed: readonly Value[],
) {
  const value = keywords.get(name);
  const chosen = allowed.find((one) => one === value);
  if (value !== undefined && !chosen)
    throw new Failure(`${name} must be one of ${allowed.join(", ")}.`);
  return chosen;
}
