import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Failure, messageOf } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Trial, TrialResult } from "../runner/trial.ts";

// `squeal dev` holds the embedded database, so `squeal query` must ask it. This file says where it
// is.

export const CONSOLE_PATH = "/console";

/** Tells one run of `squeal dev` from whatever takes its port after a crash. */
export const RUN_ID: string = crypto.randomUUID();

const pathIn = (root: string): string => join(root, ".squeal", "dev");

export function announce(root: string, port: number): void {
  mkdirSync(dirname(pathIn(root)), { recursive: true });
  writeFileSync(pathIn(root), `${port} ${RUN_ID}`);
}

export const withdraw = (root: string): void => rmSync(pathIn(root), { force: true });

const textAt = (path: string): string => Buffer.from(workingTree.read(path) ?? []).toString();

const urlPathIn = (root: string): string => join(root, ".squeal", "database-url");

/** Where the embedded database listened when `squeal dev` last ran. */
export const readDatabaseUrl = (root: string): string | undefined =>
  textAt(urlPathIn(root)).trim() || undefined;

export const storeDatabaseUrl = (root: string, url: string): void =>
  writeFileSync(urlPathIn(root), `${url}\n`, { mode: 0o600 });

/** The console's URL, if `squeal dev` is running for this project. */
export async function findRunningDev(root: string): Promise<string | undefined> {
  const [, port, id] = /^(\d{1,5}) (\S+)$/.exec(textAt(pathIn(root))) ?? [];
  if (!port) return undefined;
  const base = `http://127.0.0.1:${port}${CONSOLE_PATH}`;
  const answering = await fetch(`${base}/id`, {
    signal: AbortSignal.timeout(10_000),
    redirect: "error",
  })
    .then((response) => response.text())
    .catch(() => undefined);
  return answering === id ? base : undefined;
}

/** Undefined if `squeal dev` is not running for this project. */
export async function askRunningDev(
  root: string,
  hash: string,
  trial: Trial,
): Promise<TrialResult | undefined> {
  const base = trial.mode === "sql" ? undefined : await findRunningDev(root);
  if (!base) return undefined;
  try {
    const body = JSON.stringify({ hash, trial, whole: true });
    const response = await fetch(`${base}/run`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body,
    });
    if (!response.ok) throw new Error(await response.text());
    return await response.json();
  } catch (error) {
    throw new Failure(`squeal dev did not run it: ${messageOf(error)}`);
  }
}
