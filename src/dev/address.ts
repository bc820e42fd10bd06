import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Failure, messageOf } from "../project/diagnostics.ts";
import { workingTree } from "../project/files.ts";
import type { Trial, TrialResult } from "../trial/trial.ts";

// `squeal dev` holds the embedded database, so `squeal query` must ask it. This file says where it is.

export const CONSOLE_PATH = "/console";

/** Tells one run of `squeal dev` from whatever takes its port after a crash. */
export const RUN_ID: string = crypto.randomUUID();

const pathIn = (root: string): string => join(root, ".squeal", "dev");

export function announce(root: string, port: number): void {
  mkdirSync(dirname(pathIn(root)), { recursive: true });
  writeFileSync(pathIn(root), `${port} ${RUN_ID}`);
}

export const withdraw = (root: string): void => rmSync(pathIn(root), { force: true });

/** Undefined if `squeal dev` is not running for this project. */
export async function askRunningDev(root: string, hash: string, trial: Trial): Promise<TrialResult | undefined> {
  const [, port, id] = /^(\d{1,5}) (\S+)$/.exec(Buffer.from(workingTree.read(pathIn(root)) ?? []).toString()) ?? [];
  if (!port || trial.mode === "sql") return undefined;
  const base = `http://127.0.0.1:${port}${CONSOLE_PATH}`;
  const answering = await fetch(`${base}/id`, { signal: AbortSignal.timeout(10_000), redirect: "error" })
    .then((response) => response.text())
    .catch(() => undefined);
  if (answering !== id) return undefined;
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
