import type { SqlRunner } from "../../database/connection.ts";

/**
 * Settings that decide how values print. Every session pins them, whatever the server's own are.
 */
export const SESSION_SETTINGS = {
  TimeZone: "UTC",
  DateStyle: "ISO, MDY",
  IntervalStyle: "postgres",
  extra_float_digits: "3",
  bytea_output: "hex",
  standard_conforming_strings: "on",
} as const;

export const quoteLiteral = (text: string): string =>
  `E'${text.replaceAll("\\", "\\\\").replaceAll("'", "''")}'`;

/** Runs a catalog query that has no parameters, and returns its rows as objects. */
export async function selectRows<Row>(connection: SqlRunner, sql: string): Promise<Row[]> {
  const { rows } = await connection.run(`SELECT pg_catalog.json_agg(q) FROM (${sql}) q`);
  return JSON.parse(String(rows[0]?.[0] ?? "[]"));
}
