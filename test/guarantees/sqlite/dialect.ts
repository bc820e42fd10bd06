// The table in SQLite's SQL. Each row of `rows/` runs here too, unless `LEFT_OUT` says why not.
import { postgres } from "../postgres.ts";
import type { Dialect, Queries, Row } from "../row.ts";
import { WAY_QUERIES } from "../ways.ts";
import { CHANGES, LEFT_OUT } from "./changes.ts";
import { OWN_ROWS } from "./own-rows.ts";

/** A variable needs no cast in SQLite. Many rows differ in nothing else. */
function removeCasts(queries: Queries | undefined): Queries | undefined {
  if (!queries) return undefined;
  const entries = Object.entries(queries);
  return Object.fromEntries(entries.map(([name, text]) => [name, text.replace(/::\w+/g, "")]));
}

function adapt(original: Row): Row {
  const row = { ...original, ...CHANGES[original.title] };
  const [reads, writes, helpers] = [row.reads, row.writes, row.helpers].map(removeCasts);
  return { ...row, reads, writes, helpers };
}

const titles = Object.values(postgres.guarantees).flatMap((rows) => rows.map(({ title }) => title));
const unknown = Object.keys({ ...CHANGES, ...LEFT_OUT }).find((title) => !titles.includes(title));
if (unknown) throw new Error(`No row has the title "${unknown}".`);

const { relayToJob, jobAnswer, ...wayQueries } = removeCasts(WAY_QUERIES);

export const sqlite: Dialect = {
  guarantees: Object.fromEntries(
    Object.entries(postgres.guarantees).map(([guarantee, rows], index) => [
      guarantee,
      [...rows.filter(({ title }) => !LEFT_OUT[title]).map(adapt), ...(OWN_ROWS[index + 1] ?? [])],
    ]),
  ),
  wrapSchema: (schema) => `
    CREATE TABLE neighbour (mark uuid);
    CREATE INDEX neighbour_mark ON neighbour (mark);
    CREATE TABLE signature (previous INTEGER NOT NULL);
    CREATE TABLE series (n INTEGER PRIMARY KEY);
    WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 300)
    INSERT INTO series SELECT n FROM up;
    ${schema}`,
  wayQueries: {
    ...wayQueries,
    neighbourBlock: "SELECT min(a.n) AS one FROM series a, series b WHERE a.n + b.n > 0",
    neighbourLook: ":one\nSELECT last_insert_rowid() + changes() AS previous",
    neighbourSign: `:one
      INSERT INTO signature VALUES (last_insert_rowid() + changes()) RETURNING previous`,
    neighbourTouch: ":one\nUPDATE signature SET previous = 0 WHERE false RETURNING previous",
  },
  config: { engine: "sqlite" },
  exceptWays: { "ctx.db in a job": "SQLite has no jobs." },
  nobody: { previous: 0 },
  paths: ["shared_read", "shared_commit", "rerun"],
};
