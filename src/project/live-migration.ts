import { Failure, hasErrors, Problem } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import { scopeArgument, tablesOverlap } from "../model/whitelist/entry.ts";
import { readMigrations } from "../schema/read.ts";
import { Workspace } from "./workspace.ts";

/** Triggers for every table that a live query reads. */
export async function liveMigration(
  config: Config,
  configPath: string | undefined,
): Promise<string> {
  const { queries, diagnostics } = await new Workspace({ configPath }).build(workingTree);
  if (hasErrors(diagnostics)) throw new Problem(...diagnostics);
  const reads = queries.flatMap(({ query: { entry } }) =>
    scopeArgument(entry, "live") === undefined ? [] : (entry.reads ?? []),
  );
  const engine = findEngine(config);
  const schema = readMigrations(config, workingTree, engine);
  const analyser = await engine.openAnalyser({ config, schema });
  const { tables: all } = await analyser.introspect().finally(() => analyser.close());
  const tables = all
    .filter(({ kind, owner }) => kind === "table" && owner !== "session")
    .filter(({ label }) => tablesOverlap(reads, [label]))
    .map(({ schema, name, label }) => ({ schema, table: name, name: label }))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  if (tables.length === 0)
    throw new Failure("No @live query reads a table, so there are no triggers to write.");
  return engine.writeLiveTriggers(tables);
}
