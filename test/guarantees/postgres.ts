import type { Dialect } from "./row.ts";
import { rows as knownSql } from "./rows/1-known-sql.ts";
import { rows as trueTypes } from "./rows/2-true-types.ts";
import { rows as exactValues } from "./rows/3-exact-values.ts";
import { rows as nothingWritten } from "./rows/4-nothing-written.ts";
import { rows as failsClosed } from "./rows/5-fails-closed.ts";
import { WAY_QUERIES, WAY_SCHEMA } from "./ways.ts";

export const postgres: Dialect = {
  guarantees: {
    "1. Only known SQL runs": knownSql,
    "2. A generated type is never wrong": trueTypes,
    "3. No value changes": exactValues,
    "4. An error means that nothing was written": nothingWritten,
    "5. A mistake fails closed": failsClosed,
  },
  // Roles belong to a whole server, on which the schema may be loaded more than once.
  wrapSchema: (schema) => `
    DO 'BEGIN CREATE ROLE member; CREATE ROLE visitor; EXCEPTION WHEN duplicate_object THEN END';
    ${WAY_SCHEMA}
    ${schema}
    GRANT ALL ON ALL TABLES IN SCHEMA public TO member, visitor;
    GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO member, visitor;`,
  wayQueries: WAY_QUERIES,
  config: { jobs: { relay: "./relay.ts" }, jwt: { roles: ["member"], anonymousRole: "visitor" } },
  nobody: { role: "postgres", claims: "" },
  paths: ["shared_read", "shared_write", "shared_commit", "one_trip_write", "rerun"],
};
