import { compileQuery } from "../../src/compiler/compile.ts";
import { loadConfig } from "../../src/config/config.ts";
import { createAnalyser } from "../../src/engines/postgres/analysis/analyser.ts";
import { openEmbedded, openLive } from "../../src/engines/postgres/analysis/schema.ts";
import { dialect } from "../../src/engines/postgres/dialect/dialect.ts";
import { Fragments } from "../../src/language/fragments.ts";
import { parseQueryFile } from "../../src/language/query-file.ts";
import { atEnd } from "./cleanup.ts";
import { Project } from "./project.ts";

/** The compiler in this process, for suites with too many queries to give each a project. */
export async function openCompiler(schema, { url, settings = {} } = {}) {
  const config = loadConfig(new Project({ "squeal.config.json": settings }).directory);
  const sources = [{ path: "/schema.sql", text: schema }];
  const session = await (url ? openLive(config, sources, url) : openEmbedded(config, sources));
  const compiler = { analyser: createAnalyser(session), config };
  atEnd(() => compiler.analyser.close());
  const tryCompile = (text) => {
    const { queries, diagnostics } = parseQueryFile({ path: "/query.squeal", text }, dialect);
    return diagnostics.length > 0
      ? { diagnostics }
      : compileQuery(
          compiler,
          queries.at(-1),
          new Fragments(queries.slice(0, -1)).expand(queries.at(-1)),
        );
  };
  const compile = async (text) => {
    const { query, diagnostics } = await tryCompile(text);
    if (!query) throw new Error(`${diagnostics.map((one) => one.message).join("; ")}\n${text}`);
    return query;
  };
  return { ...session, compile, tryCompile };
}
