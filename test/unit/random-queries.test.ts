import { expect, test } from "bun:test";
import * as T from "@sinclair/typebox";
import { DatabaseError } from "../../src/database/connection.ts";
import { dialect } from "../../src/engines/postgres/dialect/dialect.ts";
import { renderSql } from "../../src/engines/postgres/dialect/render.ts";
import { EmbeddedCrash } from "../../src/engines/postgres/embedded/postgres.ts";
import { createTypeCache } from "../../src/engines/postgres/values/codec.ts";
import { tokenize } from "../../src/language/tokens.ts";
import { RowEncoder } from "../../src/server/values/rows.ts";
import { printShape } from "../../src/targets/typescript/shapes.ts";
import * as squeal from "../../templates/squeal.client.ts";
import { openCompiler } from "../support/compiler.ts";
import { runs, seededRandom } from "../support/random.ts";
import { queryMaker, randomData, SCHEMA } from "../support/random-queries.ts";

const toJavaScript = new Bun.Transpiler({ loader: "ts" });

function generatedSchema(shape) {
  const { schema } = printShape(shape, { direction: "output", conversions: {} });
  return new Function(
    "T",
    "squeal",
    `${toJavaScript.transformSync(`var schema = ${schema}`)}; return schema`,
  )(T, squeal);
}

test("every row of random queries over random data passes the generated schema", async () => {
  const random = seededRandom();
  const makeQuery = queryMaker(random);
  let { database, catalog, tryCompile } = await openCompiler(SCHEMA);
  const seen = { queries: 0, refused: 0, crashes: 0, rows: 0, columns: 0, notNull: 0 };
  const wrong = [];

  while (seen.queries < runs(300) && wrong.length < 3) {
    const text = makeQuery();
    const { query } = await tryCompile(text);
    if (!query) {
      seen.refused++;
      continue;
    }
    const tokens = tokenize({ path: "", text: query.entry.Query }, dialect);
    const sql = renderSql(tokens, (name) => query.entry.parameters[name]);
    const definition = { name: "row", result: generatedSchema(query.row) };
    let ran = false;
    await database.run("SET debug_print_rewritten = off");
    for (let round = 0; round < 3; round++) {
      await database.run(randomData(random));
      const parameters = sql.slots.map(({ variable }) =>
        random.pick(variable === "optional" ? [null, "1"] : ["1", "2"]),
      );
      try {
        const result = await database.run(sql.text, parameters);
        ran = true;
        const { json } = new RowEncoder(
          { entry: query.entry, dialect },
          tokens,
          result,
          createTypeCache(catalog.types),
          false,
        ).encode(result.rows, 1e9);
        for (const row of JSON.parse(`[${json}]`)) {
          squeal.decodeResult(definition, row, squeal.createClient());
          seen.rows++;
        }
      } catch (error) {
        if (error instanceof EmbeddedCrash) {
          ({ database, catalog, tryCompile } = await openCompiler(SCHEMA));
          seen.crashes++;
          break;
        }
        // Such as a FULL JOIN that the planner cannot do, or a MERGE that meets a row twice.
        if (!(error instanceof DatabaseError)) wrong.push(`${error.message}\n${text}`);
      }
    }
    await database.run(
      `${seen.queries % 50 === 0 ? "TRUNCATE red, green, blue;" : ""} SET debug_print_rewritten = on`,
    );
    seen[ran ? "queries" : "refused"]++;
    seen.columns += query.entry.columns.length;
    seen.notNull += query.entry.columns.filter((column) => !column.nullable).length;
  }

  console.log(seen);
  expect(wrong).toEqual([]);
  // Calling everything nullable, or running nothing, would pass too.
  expect(seen.notNull / seen.columns).toBeGreaterThan(0.2);
  expect(seen.rows).toBeGreaterThan(seen.queries);
  expect(seen.refused).toBeLessThan(seen.queries / 3);
}, 3_600_000);
