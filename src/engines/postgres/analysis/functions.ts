import type { PgFunction } from "./catalog.ts";

const anyOf = (...patterns: string[]): RegExp => new RegExp(`^(?:${patterns.join("|")})$`);

/**
 * Built-ins that can answer NULL although no argument is. Strictness says only the converse.
 * test/unit/functions.test.ts calls every other strict built-in with awkward values to keep this
 * list honest.
 */
const MAY_GIVE_NULL = anyOf(
  // Look-ups that may find nothing.
  "jsonb?_(?:object_field|array_element|extract_path)(?:_text)?",
  "jsonb_path_(?!query_array).*",
  "array_(?:length|lower|upper|ndims|dims)",
  "regexp_(?:match|substr)",
  "uuid_extract_.*|ts_lexize|daitch_mokotoff|icu_unicode_version",
  // Empty formats, infinities and NaN.
  "to_char|to_number|extract|date_part|scale|min_scale",
  // The catalog, the session and the server.
  "(?:pg|txid|binary_upgrade|has|acl|inet_(?:client|server)|to_reg|lo)_.*|to_reg.*|.*_description|current_schema|current_query|system_user",
  "oidvectortypes|(?:table|query|cursor|schema|database)_to_xml.*|xmlvalidate|satisfies_hash_partition",
  // The final steps of aggregates.
  "(?:float8|numeric|int[248]|interval)_(?:avg|sum|var|stddev|regr|covar|corr|poly).*|int2int4_sum|.*_(?:finalfn|final|inv)",
);

/** Overloads that can, by their first argument's type, where others of the name cannot. */
const OVERLOAD_MAY_GIVE_NULL = anyOf(
  "(?:lower|upper)\\(any(?:multi)?range.*",
  "(?:time|timetz)\\(timestamp.*",
  "(?:bool|numeric|int[248]|float[48])\\(jsonb.*",
  "substring\\(text,text.*",
  "split_part\\(citext.*",
  "current_setting\\(text,bool",
  ".*[(,](?:line|lseg|path|polygon|box|circle|internal)(?:,.*)?",
);

const NEVER_NULL = anyOf(
  "concat|num_nulls|num_nonnulls|quote_nullable|pg_typeof|jsonb?_build_(?:object|array)|array_(?:append|prepend)",
  "(?:int[48]|num|ts|tstz|date)range|enum_(?:first|last|range)|pg_notify",
);

/** Not strict, yet NULL only when the first argument is. */
const FOLLOWS_FIRST_ARGUMENT = anyOf(
  "concat_ws|format|array_(?:remove|replace|positions)|string_to_array|format_type",
);

const SAFE_DESPITE_PREFIX = anyOf(
  "pg_(?:sleep.*|backend_pid|size_pretty|column_size|(?:try_)?advisory_.*|is_in_recovery)",
);

/**
 * Extensions whose strict functions always have an answer, leaving aside those that reuse a
 * built-in's name.
 */
const TOTAL_EXTENSIONS = new Set([
  "citext",
  "pg_trgm",
  "fuzzystrmatch",
  "unaccent",
  "uuid-ossp",
  "vector",
]);
const TOTAL_IN_PGCRYPTO = anyOf("digest|hmac|crypt|gen_salt|gen_random_(?:bytes|uuid)");

/** Volatile, but they change nothing, so a query that calls them is still a read. */
const HARMLESS = anyOf(
  "random(?:_normal)?|array_(?:shuffle|sample)|clock_timestamp|timeofday|pg_sleep.*|uuidv[47]|gen_random_(?:uuid|bytes)",
  "uuid_generate_v[14](?:mc)?|gen_salt|pg_(?:total_relation|relation|table|indexes|database)_size|pg_is_in_recovery",
  "pg_current_wal_(?:insert_|flush_)?lsn|pg_last_wal_(?:replay|receive)_lsn|system|bernoulli",
);

const SETS_WITHOUT_NULLS = anyOf(
  "generate_(?:series|subscripts)|jsonb?_(?:array_elements|object_keys)|jsonb_path_query(?:_tz)?",
  "regexp_(?:matches|split_to_table)",
);

export const isBuiltIn = (fn: PgFunction | undefined): fn is PgFunction =>
  fn?.provider === "pg_catalog";

/** The name of a built-in; "" for any other function, even one that shares a built-in's name. */
export const builtInName = (fn: PgFunction | undefined): string => (isBuiltIn(fn) ? fn.name : "");

export const isHarmless = (fn: PgFunction): boolean =>
  !fn.volatile || (fn.provider !== null && HARMLESS.test(fn.name));

export const yieldsNoNulls = (fn: PgFunction): boolean =>
  SETS_WITHOUT_NULLS.test(builtInName(fn)) ||
  (builtInName(fn) === "string_to_table" && fn.argumentTypes.length === 2);

/** Whether a strict function has an answer for all arguments that are not NULL. */
export function isTotal(fn: PgFunction): boolean {
  if (isBuiltIn(fn) && SAFE_DESPITE_PREFIX.test(fn.name)) return true;
  if (fn.provider === "pgcrypto") return TOTAL_IN_PGCRYPTO.test(fn.name);
  const trusted = fn.provider === "pg_catalog" || TOTAL_EXTENSIONS.has(fn.provider ?? "");
  return (
    trusted &&
    !MAY_GIVE_NULL.test(fn.name) &&
    !OVERLOAD_MAY_GIVE_NULL.test(`${fn.name}(${fn.argumentTypes}`)
  );
}

/** Whether a call can give NULL, knowing which of its arguments can be. */
export function mayGiveNull(fn: PgFunction, nullable: boolean[], variadicArray: boolean): boolean {
  const name = builtInName(fn);
  const anyNull = nullable.includes(true);
  if (NEVER_NULL.test(name)) return variadicArray && anyNull;
  if (FOLLOWS_FIRST_ARGUMENT.test(name)) return variadicArray ? anyNull : nullable[0] !== false;
  if (name === "array_cat") return !nullable.includes(false);
  if (name === "array_to_string") return nullable[0] !== false || nullable[1] !== false;
  if (name === "jsonb_set_lax") return [0, 1, 3].some((position) => nullable[position]);
  if (name === "overlaps" || name === "set_config") return anyNull;
  return anyNull || !isTotal(fn) || (!fn.strict && nullable.length > 0);
}
