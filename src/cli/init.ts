import { mkdirSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { workingTree } from "../base/files.ts";
import { CONFIG_FILE } from "../config/file-name.ts";
import { WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { installHook, scaffold } from "../project/scaffold.ts";
import { Workspace } from "../project/workspace.ts";
import { generateOnce } from "./generate.ts";
import { say, shownPath } from "./output.ts";
import { UsageError } from "./usage.ts";

export async function runInit({
  dir,
  hook,
  config,
}: {
  dir?: string;
  hook?: boolean;
  config?: string;
}): Promise<number> {
  if (config !== undefined && (dir !== undefined || basename(config) !== CONFIG_FILE)) {
    throw new UsageError(`init always writes ${CONFIG_FILE}. Name its folder: squeal init DIR`);
  }
  const wanted = resolve(dir ?? dirname(config ?? "."));
  mkdirSync(wanted, { recursive: true });
  const root = realpathSync(wanted);
  const { created, kept } = await scaffold(root);
  for (const name of created) say.success(`Created ${shownPath(join(root, name))}`);
  for (const name of kept) say.info(`Kept ${shownPath(join(root, name))}, which was there already`);
  if (hook) say.success(`Installed ${shownPath(await installHook(root))}`);
  if (!created.includes(CONFIG_FILE) || workingTree.read(join(root, WHITELIST_FILE))) return 0;

  const { code, build } = await generateOnce(new Workspace({ configPath: root }), undefined);
  const read = build?.queries.find(({ query }) => query.entry.name === "listNotes")?.query.entry;
  if (code !== 0 || !read) return code;
  const enter = root === process.cwd() ? "" : `  cd ${shownPath(root)}\n`;
  say.info(`\nTry it:\n${enter}  squeal dev\n  curl http://127.0.0.1:3773/q/${read.hash}\n`);
  say.info("The generated client needs one package: npm install @sinclair/typebox");
  return 0;
}
