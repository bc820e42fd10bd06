import type { ProjectFiles } from "../../base/files.ts";
import type { Span } from "../../base/source-file.ts";
import { findEngine } from "../../engines/index.ts";
import type { Dialect } from "../../language/dialect.ts";
import { isSignificant, tokenize } from "../../language/tokens.ts";
import type { Facts } from "../../model/audit/facts.ts";
import { has } from "../../model/compiled-query.ts";
import type { Entry } from "../../model/whitelist/entry.ts";
import { judgeReleases, readReleases } from "../../model/whitelist/releases.ts";
import type { CachedAnalyser } from "../../project/cached-analyser.ts";
import { placeOfKept } from "../../project/check-releases.ts";
import type { Build } from "../../project/workspace.ts";
import type { ProjectQuery } from "../../sources/queries.ts";
import { type Audience, findAudience } from "./guards.ts";

/** A query that callers can reach. */
export interface Exposed {
  entry: Entry;
  dialect: Dialect;
  facts: Facts;
  audience: Audience;
  /**
   * Today's query. For a kept one, today's of the same name, whose header silences findings for
   * both.
   */
  source?: ProjectQuery;
  release?: string;
  /** Where its name stands. */
  span: Span;
  /** The place in the project of an offset in the entry's text. */
  spanAt(offset: number): Span;
}

export const formatTitle = ({ entry, release }: Exposed): string =>
  `"${entry.name}"${release === undefined ? "" : ` of release ${release}`}`;

/**
 * An entry's text has the same tokens as its query, less the comments, and perhaps with more
 * parentheses.
 */
function spanInSource(
  { expansion, syntax }: ProjectQuery,
  entry: Entry,
  offset: number,
  dialect: Dialect,
): Span {
  const written = expansion.body.filter(isSignificant);
  let index = 0;
  for (const token of tokenize({ path: "", text: entry.Query }, dialect).filter(isSignificant)) {
    if (token.end > offset) break;
    if (token.text === written[index]?.text) index++;
  }
  const { source, start, end } = written[index] ?? syntax.span;
  return { source, start, end };
}

/** All that `serve` would answer: today's queries, and those of kept releases. */
export async function listExposedQueries(
  build: Build,
  files: ProjectFiles,
  analyser: CachedAnalyser,
): Promise<Exposed[]> {
  const { config } = build;
  const { dialect } = findEngine(config);
  const today = build.queries.filter(({ query }) => !has(query.entry, "server"));
  const surface: Exposed[] = [];
  const expose = async (
    entry: Entry,
    where: Omit<Exposed, "entry" | "dialect" | "facts" | "audience">,
  ): Promise<void> => {
    surface.push({
      ...where,
      entry,
      dialect,
      facts: await analyser.auditFacts(entry),
      audience: findAudience(entry, config),
    });
  };
  for (const source of today) {
    const { entry } = source.query;
    await expose(entry, {
      source,
      span: source.syntax.span,
      spanAt: (offset) => spanInSource(source, entry, offset, dialect),
    });
  }
  const entries = today.map(({ query }) => query.entry);
  const served = new Set(entries.map(({ hash }) => hash));
  for (const kept of judgeReleases(readReleases(config.root, files), entries, config, dialect)) {
    const { entry, release, objections } = kept;
    if (objections.length > 0 || served.has(entry.hash)) continue;
    served.add(entry.hash);
    const span = placeOfKept(kept);
    const source = today.find(({ query }) => query.entry.name === entry.name);
    await expose(entry, { source, release: release.name, span, spanAt: () => span });
  }
  return surface;
}
