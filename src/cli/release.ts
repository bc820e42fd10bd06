import { rmSync } from "node:fs";
import { Failure } from "../base/diagnostics.ts";
import { readSource, workingTree, writeFiles } from "../base/files.ts";
import { didYouMean } from "../base/suggest.ts";
import { loadConfig } from "../config/config.ts";
import { findEngine } from "../engines/index.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import { printWhitelist } from "../model/whitelist/print.ts";
import { readWhitelist } from "../model/whitelist/read.ts";
import { findHoles, type Release, readReleases, releasePath } from "../model/whitelist/releases.ts";
import { plural, say, shownPath } from "./output.ts";
import { UsageError } from "./usage.ts";

interface ReleaseArgs {
  name?: string;
  revoke?: string;
  keep?: string;
  config?: string;
}

function keepToday(root: string, name: string): void {
  const path = releasePath(root, name);
  const entries = readWhitelist(root, workingTree);
  const text = printWhitelist(entries);
  if (workingTree.read(path) && readSource(workingTree, path).text !== text) {
    throw new Failure(`The release ${name} exists already, with other queries. Pick another name.`);
  }
  writeFiles([{ path, text }]);
  say.success(`Kept ${plural(entries.length, "query", "queries")} in ${shownPath(path)}`);
}

/** Rewrites the entries that have a name or a hash. `change` returns nothing to remove one. */
function changeEntries(
  releases: Release[],
  wanted: string,
  verb: string,
  change: (entry: Entry) => Entry[],
): void {
  const isWanted = ({ name, hash }: Entry): boolean => name === wanted || hash === wanted;
  const affected = releases.filter(({ entries }) => entries.some(isWanted));
  const names = releases.flatMap(({ entries }) => entries.map(({ name }) => name));
  if (affected.length === 0)
    throw new Failure(`No kept query is named "${wanted}". ${didYouMean(wanted, names, "")}`);
  writeFiles(
    affected.map(({ source, entries }) => ({
      path: source.path,
      text: printWhitelist(entries.flatMap((entry) => (isWanted(entry) ? change(entry) : entry))),
    })),
  );
  say.success(`${verb} "${wanted}" in ${affected.map(({ name }) => name).join(", ")}.`);
}

export function runRelease({ name, revoke, keep, config }: ReleaseArgs): number {
  if (revoke !== undefined && keep !== undefined)
    throw new UsageError("Use --revoke or --keep, not both.");
  if (name === undefined && (revoke ?? keep) === undefined)
    throw new UsageError("Name the release: squeal release NAME");
  if (name !== undefined && !/^\w[\w.+-]{0,99}$/.test(name))
    throw new UsageError("A release's name takes letters, digits, dots and dashes.");
  const loaded = loadConfig(config);
  const { root } = loaded;
  if (name !== undefined && (revoke ?? keep) === undefined) {
    keepToday(root, name);
    return 0;
  }
  const releases = readReleases(root, workingTree).filter(
    (release) => name === undefined || release.name === name,
  );
  if (releases.length === 0)
    throw new Failure(
      name === undefined
        ? "No releases are kept."
        : `There is no ${shownPath(releasePath(root, name))}.`,
    );
  const whole =
    name === undefined ? releases.find((release) => release.name === revoke) : undefined;
  if (whole) {
    rmSync(whole.source.path);
    say.success(`Revoked all of ${whole.name}.`);
  } else if (revoke !== undefined) {
    changeEntries(releases, revoke, "Revoked", () => []);
  } else {
    const today = Map.groupBy(readWhitelist(root, workingTree), (entry) => entry.name);
    changeEntries(releases, keep ?? "", "Kept", (entry) => [
      { ...entry, keptDespite: findHoles(entry, today, findEngine(loaded).dialect) },
    ]);
  }
  return 0;
}
