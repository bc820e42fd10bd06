import type { ArgDef, ArgsDef, CommandDef, CommandMeta } from "citty";
import * as definitions from "../../src/cli/commands.ts";
import { blocks, bullets, code, wrap } from "./markdown.ts";

const COMMANDS = { ...definitions };

type CommandName = keyof typeof COMMANDS;

/** The commands in the order of the page, each with what the page adds to its `--help`. */
const NOTES: Record<CommandName, string> = {
  init: "See [the tutorial](../start/tutorial.md). In a [Vite](../guides/vite.md) or [Next.js](../guides/next.md) project, it adds the plugin. Elsewhere it writes [a backend alone](../start/first-project.md).",
  generate:
    "It writes `x.squeal.ts` beside each `x.squeal`, `squeal.client.ts`, `squeal.whitelist`, and " +
    "the files of any other [target](../README.md#targets). It writes only what has changed, and " +
    "nothing if there is an error. It removes the output of a deleted query, and never touches a " +
    "file that it did not write. It [needs no database](../engines/postgres.md#where-types-come-from).",
  check:
    "It runs the same analysis as `generate`, and also fails on a broken " +
    "[release](../guides/releases.md). Run it in CI and " +
    "[before each commit](../guides/development.md#before-each-commit).",
  dev: "See [developing](../guides/development.md).",
  query: "See [running one query](../guides/development.md#running-one-query).",
  test: "See [testing](../guides/testing.md).",
  audit: "See [auditing](../guides/audit.md).",
  build: "See [the build](../guides/deployment.md#the-build).",
  serve: "See [deployment](../guides/deployment.md).",
  migrate: "See [migrations](../guides/migrations.md) for each action.",
  jobs: "See [background jobs](../guides/jobs.md#looking-after-jobs).",
  files: "See [removing files](../guides/files.md#removing-files).",
  release: "See [releases](../guides/releases.md).",
  import: "See [importing](../guides/import.md).",
  lsp: "See [editors](../guides/editors.md).",
  syntax: "The page is meant for people and for coding agents.",
};

/** An argument as it is typed, such as `NAME`, `[FILES…]`, `--watch` or `--port NUMBER`. */
function spell(name: string, argument: ArgDef): string {
  if (argument.type === "boolean") return `--${name}`;
  if (argument.type === "enum") return `--${name} ${argument.options?.join("|")}`;
  if (argument.type !== "positional") return `--${name} ${argument.valueHint?.toUpperCase()}`;
  // As in src/cli/usage.ts, a plural name takes any number of values.
  const word = name.toUpperCase() + (name.endsWith("s") ? "…" : "");
  return argument.required === false ? `[${word}]` : word;
}

function printCommand(name: CommandName): string {
  const command = COMMANDS[name] as CommandDef;
  const { description } = command.meta as CommandMeta;
  const all = Object.entries(command.args as ArgsDef);
  const positionals = all.filter(([, argument]) => argument.type === "positional");
  const usage = ["squeal", name, ...positionals.map((entry) => spell(...entry)), "[OPTIONS]"];
  return blocks([
    `## squeal ${name}`,
    `\`\`\`\n${usage.join(" ")}\n\`\`\``,
    wrap(`${description}. ${NOTES[name]}`),
    bullets(
      all.map(([key, argument]) => `${code(spell(key, argument))}: ${argument.description}.`),
    ),
  ]);
}

export const printCommands = (): string =>
  blocks((Object.keys(NOTES) as CommandName[]).map(printCommand));
