import { compileQuery } from "../../src/compiler/compile.ts";
import { loadConfig } from "../../src/config/config.ts";
import { createAnalyser, openCatalog } from "../../src/engines/sqlite/analysis/analyser.ts";
import { dialect } from "../../src/engines/sqlite/dialect/dialect.ts";
import { bindValue } from "../../src/engines/sqlite/values/bind.ts";
import { toJson } from "../../src/engines/sqlite/values/read.ts";
import { Fragments } from "../../src/language/fragments.ts";
import { numberOccurrences } from "../../src/language/occurrences.ts";
import { parseQueryFile } from "../../src/language/query-file.ts";
import { tokenize } from "../../src/language/tokens.ts";
import { compileValidator } from "../../src/shapes/validator.ts";
import { printShape } from "../../src/targets/typescript/shapes.ts";
import { Project } from "./project.ts";

export const printType = (shape, direction = "output") =>
  printShape(shape, { direction, conversions: {} }).type.replace(/\s+/g, " ");

/** The compiler for SQLite in this process, with the database that it asks. */
export async function openSqliteCompiler(schema, { connectionString, settings = {} } = {}) {
  const project = new Project({ "squeal.config.json": { engine: "sqlite", ...settings } });
  const config = loadConfig(project.directory);
  const sources = [schema].flat().map((text, index) => ({ path: `/${index}.sql`, text }));
  const catalog = await openCatalog({ config, schema: sources, connectionString });
  const { database } = catalog;
  const analyser = createAnalyser(catalog);

  /** Compiles the last query of a text. Those before it are its fragments. */
  const tryCompile = (text) => {
    const { queries, diagnostics } = parseQueryFile({ path: "/query.squeal", text }, dialect);
    if (diagnostics.length > 0) return { diagnostics };
    const query = queries.at(-1);
    return compileQuery(
      { analyser, config },
      query,
      new Fragments(queries.slice(0, -1)).expand(query),
    );
  };
  const compile = async (text) => {
    const { query, diagnostics } = await tryCompile(text);
    if (!query) throw new Error(`${diagnostics.map((one) => one.message).join("; ")}\n${text}`);
    return query;
  };

  /** Runs a query of one statement, bound as the server binds it, and rolls back. */
  const run = ({ entry }, variables = {}) => {
    const tokens = numberOccurrences(tokenize({ path: "", text: entry.Query }, dialect));
    const { text, slots } = dialect.render(tokens, (name) => entry.parameters[name]);
    const values = slots.map(({ variable, type }) => {
      const parameter = entry.parameters[variable];
      return bindValue({ ...parameter, useType: type }, variables, variable, "");
    });
    const statement = database.prepare(text, { readBigInts: true, returnArrays: true });
    database.exec("SAVEPOINT run");
    try {
      return statement.all(...values);
    } finally {
      database.exec("ROLLBACK TO run; RELEASE run");
    }
  };
  return { analyser, catalog, database, compile, tryCompile, run };
}

/** The ways in which rows from `run` break a query's types. Each cell is read as the server reads it. */
export function findBreaches({ entry, row }, rows) {
  const breaches = entry.certainRow && rows.length === 0 ? ["no row"] : [];
  for (const [index, { name, type, nullable }] of entry.columns.entries()) {
    const findFaults = compileValidator(row.properties[name]);
    for (const { [index]: cell } of rows) {
      const json = cell === null ? undefined : toJson(type, cell);
      const fits = cell === null ? nullable : json !== undefined && !findFaults(JSON.parse(json));
      if (!fits)
        breaches.push(
          `${name} is ${type} ${printType(row.properties[name])}, and got ${Bun.inspect(cell)}`,
        );
    }
  }
  return [...new Set(breaches)];
}
