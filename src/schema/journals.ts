import { basename, dirname, join, resolve, sep } from "node:path";
import { parse } from "jsonc-parser";
import { isInside } from "../base/files.ts";
import type { Folder, FolderFile } from "./folder.ts";

// Some tools list their files in one of their own, which then gives the order.

export interface Journal {
  tool: string;
  files: FolderFile[];
  /** Changelogs that describe changes in something other than SQL. */
  notSql?: string[];
}

function drizzleJournal({ paths: [first], read }: Folder): Journal | undefined {
  const directory = dirname(first ?? "");
  const entries: unknown = parse(read(join(directory, "meta", "_journal.json")) ?? "{}")?.entries;
  if (!Array.isArray(entries)) return undefined;
  const files = entries.map(({ tag, when }) => ({
    path: join(directory, `${tag}.sql`),
    version: when?.toString(),
  }));
  return { tool: "Drizzle", files };
}

/** A change that was reworked later keeps its earlier script as `name@tag.sql`. */
function sqitchPlan({ paths, read }: Folder): Journal | undefined {
  const marker = `${sep}deploy${sep}`;
  const deployed = paths.find((path) => path.includes(marker));
  const top = deployed?.slice(0, deployed.lastIndexOf(marker));
  const plan = top && (read(join(top, "sqitch.plan")) ?? read(join(dirname(top), "sqitch.plan")));
  if (!top || !plan) return undefined;
  const names = plan
    .split("\n")
    .flatMap((line) => /^\s*\+?([^\s#%-][^\s[]*)/.exec(line)?.[1] ?? []);
  const files = names.flatMap((name, index) => {
    if (name.startsWith("@")) return [];
    const reworkedAt = names.indexOf(name, index + 1);
    const tags =
      reworkedAt === -1
        ? [""]
        : names.slice(index, reworkedAt).filter((one) => one.startsWith("@"));
    const scripts = tags.map((tag) => join(top, "deploy", `${name}${tag}.sql`));
    const turn = names.slice(0, index + 1).filter((one) => one === name).length;
    return scripts
      .filter((path) => paths.includes(path))
      .map((path) => ({ path, version: `${name} ${turn}` }));
  });
  return { tool: "Sqitch", files };
}

const CHANGELOG = /\.(xml|ya?ml|json)$/i;
const XML_INCLUDE = /<(?:include|includeAll|sqlFile)\b[^>]*?\s(?:file|path)\s*=\s*["']([^"']+)/g;

/** What a Liquibase changelog includes, in order, leaving out its rollbacks. */
function readIncludes(path: string, text: string): string[] {
  if (/\.xml$/i.test(path)) {
    const forward = text.replace(/<!--.*?-->|<rollback\s*>.*?<\/rollback>/gs, "");
    return [...forward.matchAll(XML_INCLUDE)].map(([, file = ""]) => file);
  }
  const walk = (value: unknown): string[] =>
    Object.entries(typeof value === "object" && value !== null ? value : {}).flatMap(
      ([key, inner]) => {
        if (/^(include|includeAll|sqlFile)$/.test(key)) return String(inner?.file ?? inner?.path);
        return key === "rollback" ? [] : walk(inner);
      },
    );
  try {
    return walk(Bun.YAML.parse(text));
  } catch {
    return [];
  }
}

function liquibaseChangelog({ paths, others, read }: Folder): Journal | undefined {
  const changelogs = others.filter(
    (path) => CHANGELOG.test(path) && read(path)?.includes("databaseChangeLog"),
  );
  const known = [...paths, ...changelogs].sort();
  // A path starts at its changelog, or at a class path that only the application knows.
  const resolveInclude = (from: string, written: string): string[] => {
    const tail = join(sep, written.replace(/^classpath\*?:/, ""), sep);
    const near = known.filter((path) => isInside(path, resolve(dirname(from), `.${tail}`)));
    const relativeToFile = known.filter((path) => path === resolve(dirname(from), written));
    return (
      [relativeToFile, near].find((found) => found.length > 0) ??
      known.filter((path) => join(path, sep).includes(tail))
    );
  };
  const included = new Map(
    changelogs.map((path) => [
      path,
      readIncludes(path, read(path) ?? "").flatMap((one) => resolveInclude(path, one)),
    ]),
  );
  const inner = new Set(
    [...included].flatMap(([from, some]) => some.filter((path) => path !== from)),
  );
  const order = new Set<string>();
  const visit = (path: string): void => {
    if (order.has(path)) return;
    order.add(path);
    included.get(path)?.forEach(visit);
  };
  const masterFirst = (a: string, b: string): number =>
    Number(/master/i.test(basename(b))) - Number(/master/i.test(basename(a)));
  changelogs
    .filter((path) => !inner.has(path))
    .sort(masterFirst)
    .forEach(visit);
  const files = [...order].flatMap((path) => (included.has(path) ? [] : [{ path }]));
  const hasOwnChanges = (path: string): boolean =>
    /\b(createTable|addColumn|createView|dropColumn|renameColumn)\b|<sql[\s>]|\bsql"?\s*:/.test(
      read(path) ?? "",
    );
  return changelogs.length === 0
    ? undefined
    : { tool: "Liquibase", files, notSql: changelogs.filter(hasOwnChanges) };
}

export const findJournal = (folder: Folder): Journal | undefined =>
  drizzleJournal(folder) ?? sqitchPlan(folder) ?? liquibaseChangelog(folder);
