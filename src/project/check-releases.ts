import { type Diagnostic, errorAt } from "../base/diagnostics.ts";
import { type Span, spanAt } from "../base/source-file.ts";
import type { Config } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import type { Release } from "../model/whitelist/releases.ts";
import { judgeReleases, type KeptEntry } from "../model/whitelist/releases.ts";
import type { CachedAnalyser } from "./cached-analyser.ts";

export const placeOfKept = ({ release, entry }: KeptEntry): Span =>
  spanAt(
    release.source,
    Math.max(0, release.source.text.indexOf(JSON.stringify(entry.hash))),
    entry.hash.length + 2,
  );

/**
 * Whether the kept releases still work on today's schema, and whether serving them would reopen a
 * hole.
 */
export async function checkReleases(
  config: Config,
  releases: Release[],
  today: Entry[],
  analyser: CachedAnalyser,
): Promise<Diagnostic[]> {
  const diagnostics: Diagnostic[] = [];
  const identity = (entry: Entry): string =>
    JSON.stringify([entry.hash, entry.columns, entry.parameters, entry.certainRow]);
  const faults = new Map(today.map((entry) => [identity(entry), [] as string[]]));
  for (const kept of judgeReleases(releases, today, config, findEngine(config).dialect)) {
    const { release, entry, objections, keepable } = kept;
    const revoke = `squeal release ${release.name} --revoke ${entry.name}`;
    if (objections.length > 0) {
      const message = `Release ${release.name} still allows "${entry.name}", but ${objections.join(", and ")}. It is not served.`;
      const keep = keepable
        ? ` If it is safe as it is: squeal release ${release.name} --keep ${entry.name}`
        : "";
      diagnostics.push(
        errorAt(placeOfKept(kept), "release-hole", message, `Withdraw it: ${revoke}.${keep}`),
      );
      continue;
    }
    const found = faults.get(identity(entry)) ?? (await analyser.verify(entry));
    faults.set(identity(entry), found);
    if (found.length === 0) continue;
    const message = `The schema breaks "${entry.name}" of release ${release.name}: ${found.join("; ")}.`;
    diagnostics.push(
      errorAt(
        placeOfKept(kept),
        "release-broken",
        message,
        `Put the change off until those clients are gone, or run: ${revoke}`,
      ),
    );
  }
  return diagnostics;
}
