import { readFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { Project } from "./project.ts";

/** Runs SQL as another program would, on the database that a connection string names. */
export function runOnFile(url: string, sql: string): void {
  const database = new DatabaseSync(url.slice("sqlite:".length), { timeout: 10_000 });
  database.exec(sql);
  database.close();
}

/** The connection string of a new database with this schema. */
export function newSqliteFile(schema: string): string {
  const url = `sqlite:${new Project().path("app.db")}`;
  runOnFile(url, `PRAGMA synchronous = OFF; ${schema}`);
  return url;
}

/** The ids of a process's children, on Linux. */
export function listChildren(pid: number): number[] {
  const ids = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8");
  return ids.split(" ").filter(Boolean).map(Number);
}

/** A subquery that takes hours. */
export const ENDLESS =
  "(WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 1e12) SELECT count(*) FROM up)";
