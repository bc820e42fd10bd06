import { type CommandDef, defineCommand, renderUsage, runCommand } from "citty";
import { version } from "../../package.json";
import * as definitions from "./commands.ts";
import { checkUsage, UsageError, unknownCommand } from "./usage.ts";

const commands = new Map(Object.entries(definitions) as [string, CommandDef][]);

const squeal = defineCommand({
  meta: {
    name: "squeal",
    version,
    description: "Plain SQL, called from the browser with types",
  },
  subCommands: Object.fromEntries(commands),
});

async function printUsage(
  command: CommandDef | undefined,
  stream: NodeJS.WriteStream,
): Promise<void> {
  const usage = await (command ? renderUsage(command, squeal) : renderUsage(squeal));
  stream.write(`${stream.isTTY && !process.env.NO_COLOR ? usage : Bun.stripANSI(usage)}\n`);
}

/** Returns the exit code: 0 fine, 1 the project has problems, 2 wrong usage. */
async function main(argv: string[]): Promise<number> {
  // `squeal --config x check` means `squeal check --config x`.
  const leading = argv[0] === "--config" ? 2 : argv[0]?.startsWith("--config=") ? 1 : 0;
  const [name, ...rest] = [...argv.slice(leading), ...argv.slice(0, leading)];
  if (name === "__layout") return (await import("./layout.ts")).runLayout(rest);
  if (name?.startsWith("__")) {
    const { ENGINE_NAMES } = await import("../config/settings.ts");
    const { loadEngine } = await import("../engines/index.ts");
    for (const engine of ENGINE_NAMES) {
      const { helperProcess } = loadEngine(engine);
      if (helperProcess?.command === name) return helperProcess.run();
    }
  }
  if (name === "--version" || name === "-v") {
    console.log(version);
    return 0;
  }
  const command = commands.get((name === "help" ? rest[0] : name) ?? "");
  if (
    name === undefined ||
    name === "help" ||
    [name, ...rest].some((word) => word === "--help" || word === "-h")
  ) {
    await printUsage(command, name === undefined ? process.stderr : process.stdout);
    return name === undefined ? 2 : 0;
  }
  if (!command) throw unknownCommand(name, commands.keys());
  checkUsage(name, command, rest);
  const { result } = await runCommand(command, { rawArgs: rest });
  return Number(result);
}

async function explain(error: unknown): Promise<number> {
  const { DatabaseError } = await import("../database/connection.ts");
  const { Failure } = await import("../base/diagnostics.ts");
  const isRefusal = error instanceof DatabaseError && error.kind === "forbidden";
  const advice = "Run this as the tables' owner, with --database URL.";
  (await import("./output.ts")).printFailure(
    isRefusal ? new Failure(`The database refused: ${error.message}. ${advice}`) : error,
  );
  return error instanceof UsageError ? 2 : 1;
}

const code = await main(process.argv.slice(2)).catch(explain);
// A pipe takes long output a piece at a time, and exiting would cut it short.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))),
);
process.exit(code);
