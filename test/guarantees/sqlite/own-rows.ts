import { expect } from "bun:test";
import type { Row } from "../row.ts";
import { PAST_DOUBLES } from "../rows/3-exact-values.ts";
import { expectUndone } from "../rows/4-nothing-written.ts";

const MISFITS: Record<string, string> = {
  whole: "'one'",
  large: PAST_DOUBLES,
  flag: "2",
  words: "x'00'",
  moment: "'2023-02-30 00:00:00'",
  document: "'{'",
};
const MISFIT_COLUMNS = Object.keys(MISFITS);

/** The rows that only SQLite needs, by the number of their guarantee. */
export const OWN_ROWS: Record<number, Row[]> = {
  1: [
    {
      title: "SQL from a scope cannot reach another file, or change the connection",
      reads: { readAny: "#sql string\n@runText\nSELECT {sql} AS text" },
      scopes: { runText: "beforeExecute(event) { event.query = event.variables.sql; }" },
      async check({ ask }) {
        expect(await ask("readAny", { sql: "SELECT 'fine' AS text" })).toEqual([{ text: "fine" }]);
        const refused = [
          "ATTACH ':memory:' AS other",
          "PRAGMA query_only = OFF",
          "SELECT file AS text FROM pragma_database_list",
          "SELECT load_extension('none') AS text",
          "CREATE TEMP VIEW series AS SELECT 1 AS n",
        ];
        for (const sql of refused) expect(await ask("readAny", { sql })).toBe("INTERNAL");
      },
    },
  ],
  2: [
    {
      title: "a stored value that breaks its column's type is an error",
      schema: `CREATE TABLE misfit (id INTEGER PRIMARY KEY, whole INTEGER, large INTEGER, flag BOOLEAN,
          words TEXT, moment DATETIME, document JSON);
        INSERT INTO misfit (id) VALUES (0);
        ${MISFIT_COLUMNS.map((name) => `INSERT INTO misfit (${name}) VALUES (${MISFITS[name]});`).join("\n")}`,
      reads: { misfits: "#id int\nSELECT * FROM misfit WHERE id = {id}" },
      async check({ ask }) {
        expect(await ask("misfits", { id: 0 })).toHaveLength(1);
        for (const index of MISFIT_COLUMNS.keys())
          expect(await ask("misfits", { id: index + 1 })).toBeOneOf(["INTERNAL", "INVALID_RESULT"]);
      },
    },
  ],
  4: [
    {
      title: "a returned value that breaks its column's type undoes the write",
      writes: {
        addHuge: `#cell int\nINSERT INTO entry VALUES ({cell}, ${PAST_DOUBLES}) RETURNING n`,
      },
      check: (cell) => expectUndone(cell, "addHuge", {}, "INTERNAL", "INVALID_RESULT"),
    },
    {
      title: "OR FAIL keeps none of the rows before the one that fails",
      writes: {
        addOrFail: "#cell int\nINSERT OR FAIL INTO entry VALUES ({cell}, 1), ({cell}, -1)",
      },
      check: (cell) => expectUndone(cell, "addOrFail", {}, "CONSTRAINT_VIOLATION"),
    },
  ],
  5: [
    {
      title: "a role or a setting refuses the query",
      reads: { asRole: "#what string\n@setRole\nSELECT {what} AS what" },
      scopes: {
        setRole: `beforeExecute(event) {
          if (event.variables.what === "role") event.role = "member";
          if (event.variables.what === "setting") event.settings["app.tenant"] = "1";
        }`,
      },
      async check({ ask }) {
        expect(await ask("asRole", { what: "nothing" })).toEqual([{ what: "nothing" }]);
        for (const what of ["role", "setting"])
          expect(await ask("asRole", { what })).toBe("INTERNAL");
      },
    },
    {
      title: "one query's lastInsertId is not the next one's",
      schema: "CREATE TABLE ticket (id INTEGER PRIMARY KEY);",
      writes: { addTicket: "#id int\nINSERT INTO ticket VALUES ({id}) ON CONFLICT DO NOTHING" },
      async check({ send, id }) {
        const step = { query: "addTicket", variables: { id } };
        expect((await send([step, step])).map(({ outcome }) => outcome)).toEqual([
          { rowsAffected: 1, lastInsertId: id },
          { rowsAffected: 0, lastInsertId: null },
        ]);
      },
    },
  ],
};
