import type { FailedCheck, GuardedWrite, ResultChecks } from "../../../database/codec.ts";
import type { DatabaseError } from "../../../database/connection.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { baseOf, type PgType } from "./types.ts";

interface Column {
  name: string;
  type: PgType;
}

/** No value of these types can fail to become JSON, and `to_json` gives about the same text. */
const PLAIN_TYPE =
  /^(bool|int[248]|float[48]|numeric|uuid|jsonb?|date|time(stamp)?(tz)?|interval|inet|cidr)$/;

/** How much longer Squeal's JSON is than Postgres's: it has quotes, or Z in place of +00:00. */
const EXTRA_BYTES: Record<string, number> = { int8: 2, numeric: 2, timestamptz: -5 };

/** A caller's value cannot pass for a check's message, as no caller knows this. */
const MARK = `squeal check ${crypto.randomUUID().slice(0, 8)}`;
const FAILED_CHECK = new RegExp(`${MARK}: (rows|null|size) ?(\\d*)`);

function isPlain(declared: PgType): boolean {
  const { element, builtIn = "", isText, labels } = baseOf(declared);
  return element ? isPlain(element) : isText || labels !== undefined || PLAIN_TYPE.test(builtIn);
}

/** What to add to the length of `row_to_json` for a row's share of the answer. */
function countExtraBytes(columns: Column[], framingBytes: number): number {
  let bytes = framingBytes + ",".length - "}".length;
  for (const { name, type } of columns) {
    bytes += EXTRA_BYTES[baseOf(type).builtIn ?? ""] ?? 0;
    bytes -= Buffer.byteLength(`,${JSON.stringify(name)}:`);
  }
  return bytes;
}

/**
 * A condition that does not parse once the column has another type, as only arrays of one type can
 * be compared. It need not run. COALESCE sees through a domain, as a result's description does.
 */
function requireType({ name, type }: Column): string {
  const value = `COALESCE(written.${quoteIdentifier(name)}, NULL)`;
  const same = `NULL::${type.name}`;
  return `ARRAY[${value}] = ARRAY[${same}] AND COALESCE(${value}, ${same}) IS NULL`;
}

function findFailedCheck({ message }: DatabaseError): FailedCheck | undefined {
  const [, kind, number] = FAILED_CHECK.exec(message) ?? [];
  if (kind === "rows") return { kind, count: Number(number) };
  if (kind === "null") return { kind, column: Number(number) };
  return kind === "size" ? { kind } : undefined;
}

/**
 * Wraps a write in a statement that checks its rows before it gives any. SQL cannot raise an error,
 * so a check that fails casts its message to a number:
 *
 *     WITH written AS (INSERT … RETURNING id) SELECT id FROM written
 *     WHERE (SELECT (CASE WHEN count(*) > 1 THEN 'rows' … END)::int4 IS NULL FROM written)
 */
export function guardWrite(
  sql: string,
  parameterCount: number,
  columns: Column[],
  { minRows, maxRows, notNull, framingBytes }: ResultChecks,
): GuardedWrite | undefined {
  if (!columns.every(({ type }) => isPlain(type))) return undefined;
  const count = "pg_catalog.count(*)";
  const json = "pg_catalog.row_to_json(written.*)::pg_catalog.text";
  const extra = countExtraBytes(columns, framingBytes);
  const bytes = `pg_catalog.sum(pg_catalog.octet_length(${json}) + (${extra}))`;
  const checks = notNull.map((index) => {
    const column = quoteIdentifier(columns[index]?.name ?? "");
    return `WHEN pg_catalog.count(written.${column}) < ${count} THEN '${MARK}: null ${index}'`;
  });
  // The last row has no comma after it.
  checks.push(`WHEN ${bytes} - 1 > $${parameterCount + 1}::pg_catalog.int8 THEN '${MARK}: size'`);
  if (maxRows) checks.push(`WHEN ${count} > ${maxRows} THEN '${MARK}: rows ' || ${count}`);
  if (minRows) checks.push(`WHEN ${count} = 0 THEN '${MARK}: rows 0'`);
  const names = columns.map(({ name }) => quoteIdentifier(name)).join(", ");
  return {
    // The line break ends any comment at the end of the write.
    sql: `WITH written AS (${sql}\n) SELECT ${names} FROM written
WHERE (SELECT (CASE ${checks.join(" ")} END)::pg_catalog.int4 IS NULL FROM written)
AND (true OR ${columns.map(requireType).join(" AND ")})`,
    findFailedCheck,
  };
}
