import { Failure, gather } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import type { Config } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import { type Entry, WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { readWhitelist } from "../model/whitelist/read.ts";
import { judgeReleases, readReleases } from "../model/whitelist/releases.ts";
import type { Log } from "./log.ts";
import { RateAllowances } from "./scopes/rate-allowances.ts";
import type { ScopeRegistry } from "./scopes/registry.ts";
import { ServedQuery } from "./served-query.ts";

/** What two entries with one hash must agree on. Their names may differ. */
const printBehaviour = ({ Scope, variables, kind, modifiers, columns, Query }: Entry): string =>
  JSON.stringify([Scope, kind, modifiers, columns ?? [Query, variables]]);

/** The queries to serve, by hash: today's, and those of kept releases that open no hole. */
export function loadQueries(
  config: Config,
  scopes: ScopeRegistry,
  log: Log,
): Map<string, ServedQuery> {
  const today = readWhitelist(config.root, workingTree);
  const releases = readReleases(config.root, workingTree);
  const allowances = new RateAllowances(
    today,
    releases.flatMap(({ entries }) => entries),
  );
  // Clients of a release may share a hash with today's query, and have no way to take a null.
  const promisingRow = new Set(
    releases.flatMap(({ entries }) =>
      entries.filter(({ certainRow }) => certainRow).map(({ hash }) => hash),
    ),
  );
  const serve = (entry: Entry, successors?: Entry[]): ServedQuery => {
    const apply: ScopeRegistry["apply"] = (uses) => scopes.apply(allowances.assign(entry, uses));
    const served: Entry = promisingRow.has(entry.hash) ? { ...entry, certainRow: true } : entry;
    return new ServedQuery(served, config, { apply }, successors);
  };
  const queries = new Map<string, ServedQuery>();
  for (const entry of today) {
    const twin = queries.get(entry.hash)?.entry;
    if (twin && printBehaviour(twin) !== printBehaviour(entry))
      throw new Failure(`${WHITELIST_FILE} has two different entries with the hash ${entry.hash}.`);
    if (!twin) queries.set(entry.hash, serve(entry));
    queries.get(entry.hash)?.today.push(entry);
  }
  const kept = judgeReleases(releases, today, config, findEngine(config).dialect);
  for (const { release, entry, objections } of kept) {
    if (objections.length > 0) {
      const reasons = objections.join(", and ");
      log.notice(`"${entry.name}" of release ${release.name} is not served: ${reasons}.`, "warn");
    } else if (!queries.has(entry.hash)) {
      const successors = today.filter(({ name }) => name === entry.name);
      // Its tables may have gained a trigger or a policy since, and nothing has looked again.
      const { repeatable, sharesCommit, ...unshared } = entry;
      queries.set(entry.hash, serve(unshared, successors));
    }
  }
  return queries;
}

/** Describes every entry against the database. Only this loads the compiler into a server. */
export async function verifyQueries(
  config: Config,
  queries: Map<string, ServedQuery>,
): Promise<void> {
  const engine = findEngine(config);
  const { readMigrations } = await import("../schema/read.ts");
  const { server } = config.settings;
  const connectionString = server?.listenConnectionString ?? server?.connectionString;
  const readSchema = () => readMigrations(config, workingTree, engine);
  // A live database takes only annotations from the files, and a deployment need not have them.
  const schema = connectionString === undefined ? readSchema() : (gather([], readSchema) ?? []);
  const analyser = await engine.openAnalyser({ config, schema, connectionString });
  const mismatches: string[] = [];
  let pending: string[] = [];
  try {
    for (const { entry } of queries.values()) {
      // The shapes inside values come partly from comments in schema files, which may be absent.
      const columns = entry.columns?.map((column) => ({ ...column, schema: undefined }));
      const faults = await analyser.verify({ ...entry, columns });
      mismatches.push(...faults.map((fault) => `"${entry.name}" (${entry.hash}): ${fault}`));
    }
    if (mismatches.length > 0 && connectionString !== undefined)
      pending = await analyser.findPending(schema);
  } finally {
    await analyser.close();
  }
  if (pending.length > 0)
    throw new Failure(`The database has not applied ${pending.join(", ")}. Run squeal migrate.`);
  if (mismatches.length > 0)
    throw new Failure(
      `The whitelist does not match the database. ${mismatches.join("; ")}. If a migration is pending, run squeal migrate.`,
    );
}
