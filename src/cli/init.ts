import { mkdirSync, realpathSync } from "node:fs";
import { basename, dirname, join, posix, resolve } from "node:path";
import { workingTree } from "../base/files.ts";
import { CONFIG_FILE } from "../config/file-name.ts";
import type { EngineName } from "../config/settings.ts";
import { loadEngine } from "../engines/index.ts";
import { WHITELIST_FILE } from "../model/whitelist/entry.ts";
import { TOOLS_FOLDER } from "../project/project-tools.ts";
import { installHook, scaffold } from "../project/scaffold.ts";
import {
  createAppStarter,
  createHostedStarter,
  createPlainStarter,
  findHost,
  GENERATED_FOLDER,
  type Host,
  type Starter,
  type TemplateName,
} from "../project/starters.ts";
import { Workspace } from "../project/workspace.ts";
import { generateOnce } from "./generate.ts";
import { say, shownPath } from "./output.ts";
import { UsageError } from "./usage.ts";

interface InitArgs {
  dir?: string;
  template?: string;
  engine?: string;
  hook?: boolean;
  config?: string;
}

const PLUGIN_LINES = {
  vite: { name: "squeal", use: "plugins: [squeal()], // beside your other plugins" },
  next: { name: "withSqueal", use: "export default withSqueal(nextConfig);" },
};

function describePlugin({ framework, hasPackage, sourceFolder, packages }: Host): string {
  const { name, use } = PLUGIN_LINES[framework];
  const from = hasPackage ? `squeal/${framework}` : `./${TOOLS_FOLDER}/${framework}.mjs`;
  const title = framework === "vite" ? "Vite" : "Next.js";
  const folder = sourceFolder === "." ? "." : posix.join(sourceFolder, GENERATED_FOLDER);
  const lines = [
    `\nThis is a ${title} project. Add two lines to its ${framework}.config file:`,
    `  import { ${name} } from "${from}";`,
    `  ${use}`,
    `\nIts dev server then runs Squeal too. Import queries from ${posix.join(folder, "queries")}.`,
  ];
  if (!packages.includes("@sinclair/typebox")) lines.push(TYPEBOX_ADVICE);
  if (packages.includes("react") && !packages.includes("@tanstack/react-query"))
    lines.push("For React hooks: npm install @tanstack/react-query, and then squeal generate");
  return lines.join("\n");
}

const TYPEBOX_ADVICE = "The generated client needs one package: npm install @sinclair/typebox";

/** The app does not run until what it wanted in these files is merged into the user's own. */
function warnOfKeptFiles(kept: string[], template: string): void {
  const needed = kept.filter((name) => name !== "README.md" && name !== ".env.example");
  if (needed.length === 0) return;
  say.warn(
    `The app needs its own ${needed.join(", ")}. Run squeal init --template ${template} in an empty folder, and merge them from there.`,
  );
}

/** The apps sign people in with a library that takes `pool`. */
function requireAppSupport(name: EngineName): void {
  const { supports, dialect } = loadEngine(name);
  if (supports.has("libraryPool")) return;
  throw new UsageError(
    `The templates' sign-in does not run on ${dialect.title}. Leave --template out, or run squeal init --engine ${name} in a Vite or Next.js project.`,
  );
}

function chooseStarter(
  template: string | undefined,
  engine: EngineName | undefined,
  host: Host | undefined,
): Promise<Starter> {
  if (template) return createAppStarter(template as TemplateName);
  return host ? createHostedStarter(engine, host) : createPlainStarter(engine);
}

export async function runInit(args: InitArgs): Promise<number> {
  const { dir, template, hook, config } = args;
  const engine = args.engine as EngineName | undefined;
  if (template && engine) requireAppSupport(engine);
  if (config !== undefined && (dir !== undefined || basename(config) !== CONFIG_FILE)) {
    throw new UsageError(`init always writes ${CONFIG_FILE}. Name its folder: squeal init DIR`);
  }
  const wanted = resolve(dir ?? dirname(config ?? "."));
  mkdirSync(wanted, { recursive: true });
  const root = realpathSync(wanted);
  const host = template ? undefined : findHost(root);
  const { created, kept } = await scaffold(root, await chooseStarter(template, engine, host));
  for (const name of created) say.success(`Created ${shownPath(join(root, name))}`);
  for (const name of kept) say.info(`Kept ${shownPath(join(root, name))}, which was there already`);
  if (hook) say.success(`Installed ${shownPath(await installHook(root))}`);
  if (engine && !created.includes(CONFIG_FILE))
    say.warn(`The config was kept. To choose the database, set "engine": "${engine}" in it.`);
  if (template && !created.includes(CONFIG_FILE))
    say.warn("This is a Squeal project already, so the template was left out.");
  else if (template) warnOfKeptFiles(kept, template);
  if (!created.includes(CONFIG_FILE) || workingTree.read(join(root, WHITELIST_FILE))) return 0;

  const { code, build } = await generateOnce(new Workspace({ configPath: root }), undefined);
  // The plugin is needed even if the project's own migrations or queries have a fault.
  if (host) say.info(describePlugin(host));
  const read = build?.queries.find(({ query }) => query.entry.name === "listNotes")?.query.entry;
  if (code !== 0 || !read || host) return code;
  const enter = root === process.cwd() ? "" : `  cd ${shownPath(root)}\n`;
  if (template) {
    say.info(`\nTry it:\n${enter}  npm install\n  npm run dev`);
    return 0;
  }
  say.info(`\nTry it:\n${enter}  squeal dev\n  curl http://127.0.0.1:3773/q/${read.hash}\n`);
  say.info(TYPEBOX_ADVICE);
  return 0;
}
