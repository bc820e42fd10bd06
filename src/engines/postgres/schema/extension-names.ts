// Tells which missing extension an error is about, from the name that Postgres could not find.

import type { Gaps } from "./gaps.ts";

/**
 * In place of an extension's name: something that every Supabase database has, and that has no
 * stand-in.
 */
export const SUPABASE = "Supabase";

export const SUPABASE_EXTENSIONS = new Set([
  ...[
    "http",
    "pg_net",
    "pg_cron",
    "pg_graphql",
    "supabase_vault",
    "pgsodium",
    "pgjwt",
    "pgmq",
    "pgaudit",
  ],
  ...["hypopg", "index_advisor", "plpgsql_check", "wrappers", "pg_tle"],
]);

/**
 * The names that well-known extensions bring. Any other extension may bring any function, type or
 * index method.
 */
const NAMES: [extension: RegExp, names: RegExp][] = [
  [
    /^(postgis|address_standardizer|pgrouting)/,
    /(^|\.)(_?st_|postgis|pgr_|g(ist|in)_geo|geometry|geography|box[23]d|raster|spheroid|spatial_ref_sys)|geometry(column|srid|table)|^(topology|tiger)/,
  ],
  [
    /^timescaledb/,
    /timescaledb|hypertable|chunk|time_bucket|continuous_aggregate|(^|\.)((add|remove)_\w+_policy|\w+_dimension|\w+_job|set_integer_now_func|by_range|by_hash|first|last|locf|interpolate|histogram)$/,
  ],
  [/^pg_net$/, /^net(\.|$)/],
  [/^pg_cron$/, /^cron(\.|$)/],
  [/^pg_graphql$/, /^graphql(_public)?(\.|$)/],
  [/^supabase_vault$/, /^vault(\.|$)/],
  [/^pgsodium$/, /^pgsodium/],
  [/^pgmq$/, /^pgmq/],
  [/^http$/, /(^|\.)(http|urlencode|bytea_to_text|text_to_bytea)/],
  [/^pgjwt$/, /(^|\.)(sign|verify|url_(en|de)code|algorithm_sign)$/],
  [
    /^(pgaudit|pg_repack|hypopg|index_advisor|plpgsql_check)$/,
    /pgaudit|repack|hypopg|index_advisor|plpgsql_/,
  ],
];

const SUPABASE_SCHEMAS =
  /^(auth|storage|realtime|net|cron|vault|graphql(_public)?|pgsodium(_masks)?|pgbouncer|supabase_\w+)(\.|$)/;

/**
 * Extensions that an administrator often creates before the first migration, and the names that
 * give them away.
 */
const USUAL_EXTENSIONS: Record<string, RegExp> = {
  pg_trgm: /\bgi(n|st)_trgm_ops\b/i,
  hstore: /\bhstore\b/i,
  citext: /\bcitext\b/i,
  ltree: /\bltree\b/i,
  "uuid-ossp": /\buuid_generate_v\d/i,
  pgcrypto: /\b(gen_salt|gen_random_bytes|digest)\(/i,
};

export const usualExtensionsIn = (text: string): string[] =>
  Object.keys(USUAL_EXTENSIONS).filter((name) => USUAL_EXTENSIONS[name]?.test(text));

const NOT_FOUND = [
  /^(function|procedure|aggregate|type) "?([^("[\s]+)[^\s(]*(?:\(.*)? does not exist/s,
  /^(schema|relation|extension|language|access method|operator class|foreign-data wrapper|server|text search \w+) "(.+?)" does not exist/,
  /^unrecognized (parameter) (?:namespace )?"(.+?)"/,
  /^(function) (\S+) does not exist/,
];

export interface NotFound {
  /** Such as "function" or "type". */
  kind: string;
  /** As Postgres wrote it, perhaps with its schema. */
  name: string;
}

export function notFoundIn(message: string): NotFound | undefined {
  const [, kind, name] = NOT_FOUND.map((pattern) => pattern.exec(message)).find(Boolean) ?? [];
  return kind === undefined || name === undefined ? undefined : { kind, name };
}

/** The one among `missing` that would have brought the object. */
export function guessProvider(
  { kind, name }: NotFound,
  { extensions: missing, ownSchemas }: Gaps,
): string | undefined {
  const lowerCase = name.toLowerCase();
  if (kind === "extension")
    return missing.includes(lowerCase) ? lowerCase : missing.find((one) => one === SUPABASE);
  const namesOf = (extension: string): RegExp | undefined =>
    extension === SUPABASE ? SUPABASE_SCHEMAS : NAMES.find(([known]) => known.test(extension))?.[1];
  const [first = "", ...rest] = lowerCase.split(".");
  const isItsSchema = (extension: string): boolean =>
    extension.includes(first) ||
    ((kind === "schema" || rest.length > 0) && !ownSchemas.includes(first));
  const mayBring = (extension: string): boolean =>
    /^(relation|schema)$/.test(kind) ? isItsSchema(extension) : true;
  return (
    missing.find((extension) => namesOf(extension)?.test(lowerCase)) ??
    missing.find((extension) => !namesOf(extension) && mayBring(extension))
  );
}
