import { defineCommand } from "citty";

// Each command's code is loaded only when it runs, which keeps --help quick and the compiler out of
// the server.

const config = {
  type: "string",
  valueHint: "path",
  description: "The config file. By default, found by walking up",
} as const;
const format = {
  type: "enum",
  options: ["text", "json"] as string[],
  description: "How to print diagnostics",
} as const;
const database = {
  type: "string",
  valueHint: "url",
  description: "Take types from this live database, which is only read",
} as const;
const port = {
  type: "string",
  valueHint: "number",
  description: "Beats PORT and the config. The default is 3773",
} as const;

export const init = defineCommand({
  meta: { name: "init", description: "Start a working project. Never overwrites a file" },
  args: {
    dir: {
      type: "positional",
      required: false,
      description: "The project's folder. By default, this one",
    },
    template: {
      type: "enum",
      options: ["react", "next"] as string[],
      description: "Write a whole app with sign-in, on Vite or on Next.js",
    },
    engine: {
      type: "enum",
      options: ["postgres", "sqlite"] as string[],
      description: "The kind of database. The default is postgres",
    },
    hook: { type: "boolean", description: "Also install the git pre-commit hook" },
    config,
  },
  run: async ({ args }) => (await import("./init.ts")).runInit(args),
});

export const generate = defineCommand({
  meta: { name: "generate", description: "Write the typed client and the whitelist" },
  args: {
    watch: { type: "boolean", description: "Generate again whenever a file changes" },
    database,
    format,
    config,
  },
  run: async ({ args }) => (await import("./generate.ts")).runGenerate(args),
});

export const check = defineCommand({
  meta: { name: "check", description: "Fail on a broken query or on stale generated files" },
  args: {
    files: { type: "positional", required: false, description: "Report only on these query files" },
    staged: { type: "boolean", description: "Judge what is staged in git, not the working tree" },
    database,
    format,
    config,
  },
  run: async ({ args }) => (await import("./check.ts")).runCheck({ ...args, files: args._ }),
});

export const audit = defineCommand({
  meta: {
    name: "audit",
    description: "Show who can read and write what, and fail on unsafe queries",
  },
  args: {
    against: {
      type: "string",
      valueHint: "git-ref",
      description: "Show only what is newly exposed since this commit",
    },
    format: { ...format, options: [...format.options, "sarif"] },
    database,
    config,
  },
  run: async ({ args }) => (await import("./audit.ts")).runAudit(args),
});

export const build = defineCommand({
  meta: { name: "build", description: "Write one folder that serve runs with no node_modules" },
  args: {
    out: { type: "string", valueHint: "dir", description: "The default is .squeal/build" },
    database,
    format,
    config,
  },
  run: async ({ args }) => (await import("./build.ts")).runBuild(args),
});

export const serve = defineCommand({
  meta: { name: "serve", description: "Serve the whitelist over HTTP" },
  args: {
    port,
    host: {
      type: "string",
      valueHint: "address",
      description: "Beats HOST and the config. The default is 127.0.0.1",
    },
    verify: {
      type: "boolean",
      description: "Refuse to start unless every query matches the database",
    },
    seed: { type: "boolean", description: "Run new seeds on the embedded database, as dev does" },
    workers: { type: "string", valueHint: "number", description: "Processes that share the port" },
    jobs: {
      type: "enum",
      options: ["on", "off", "only"],
      description: "off adds jobs but runs none. only runs jobs and serves no queries",
    },
    config,
  },
  run: async ({ args }) => (await import("./serve.ts")).runServe(args),
});

export const dev = defineCommand({
  meta: {
    name: "dev",
    description: "Generate, migrate, seed and serve on every save, with a web console",
  },
  args: {
    port,
    "stop-with-stdin": {
      type: "boolean",
      description: "Stop when standard input closes, for a tool that starts it",
    },
    config,
  },
  run: async ({ args }) => (await import("./dev.ts")).runDev(args),
});

export const query = defineCommand({
  meta: { name: "query", description: "Run one query and print its result" },
  args: {
    name: {
      type: "positional",
      required: true,
      description: "The query's name or hash, or FILE:NAME",
    },
    var: {
      type: "string",
      valueHint: "name=value",
      description: "A variable, or a file's path. Repeat it for each",
    },
    provide: { type: "string", valueHint: "name=value", description: "A provided variable" },
    header: {
      type: "string",
      valueHint: "name: value",
      description: "Run the scopes too, with this request header",
    },
    format: {
      type: "enum",
      options: ["table", "json", "csv"],
      description: "How to print the result",
    },
    commit: {
      type: "boolean",
      description: "Keep what a mutation writes. By default it is rolled back",
    },
    "dry-run": {
      type: "boolean",
      description: "Print the SQL and its parameters, and run nothing",
    },
    explain: { type: "boolean", description: "Print the plan" },
    analyze: {
      type: "boolean",
      description: "Print the plan with the times of a run that is rolled back",
    },
    database: { ...database, description: "The database, in place of server.connectionString" },
    config,
  },
  run: async ({ args, rawArgs }) => (await import("./query.ts")).runQuery(args, rawArgs),
});

export const test = defineCommand({
  meta: { name: "test", description: "Run the cases in .squeal.test.yaml files, each rolled back" },
  args: {
    files: { type: "positional", required: false, description: "Run only these files or folders" },
    coverage: { type: "boolean", description: "List the queries and variants that no case ran" },
    junit: { type: "string", valueHint: "path", description: "Also write a JUnit report" },
    mock: {
      type: "boolean",
      description: "If all pass, write squeal.mock.ts, a fetch that replays the cases",
    },
    database: { ...database, description: "Run on this database, which is left as it was" },
    config,
  },
  run: async ({ args }) => (await import("./test.ts")).runTest({ ...args, files: args._ }),
});

export const jobs = defineCommand({
  meta: { name: "jobs", description: "Count background jobs, list them, or retry failed ones" },
  args: {
    action: { type: "positional", required: false, description: "list or retry" },
    job: { type: "positional", required: false, description: "A job's name, or one job's id" },
    state: {
      type: "enum",
      options: ["waiting", "running", "retrying", "done", "failed"],
      description: "With list: only jobs in this state",
    },
    limit: { type: "string", valueHint: "number", description: "With list: the default is 50" },
    all: { type: "boolean", description: "With retry: every failed job" },
    format: { ...format, description: "How to print the jobs" },
    database: { ...database, description: "The database, in place of server.connectionString" },
    config,
  },
  run: async ({ args }) => (await import("./jobs.ts")).runJobs(args),
});

export const syntax = defineCommand({
  meta: { name: "syntax", description: "Print the language on one page" },
  args: { config },
  run: async () => (await import("./syntax.ts")).runSyntax(),
});

export const migrate = defineCommand({
  meta: { name: "migrate", description: "Apply pending schema files, or manage them" },
  args: {
    action: {
      type: "positional",
      required: false,
      description: "new, status, baseline, repair, reset, pull, push or backup",
    },
    name: {
      type: "positional",
      required: false,
      description:
        "For new, a name. For baseline, the last file to mark. For backup, the file to write",
    },
    "dry-run": { type: "boolean", description: "List what would be applied" },
    retry: { type: "boolean", description: "Run an unfinished file again from its start" },
    force: {
      type: "boolean",
      description: "Apply files even to a database in use, or where Squeal is unsure of one",
    },
    "out-of-order": {
      type: "boolean",
      description: "Also apply new files that sort before applied ones",
    },
    live: { type: "boolean", description: "With new: write the triggers that live queries need" },
    "allow-remote": {
      type: "boolean",
      description: "With reset: even if the database is on another machine",
    },
    yes: { type: "boolean", description: "With push or repair: go ahead without asking" },
    out: {
      type: "string",
      valueHint: "path",
      description: "With pull: the file to write. The default is schema.sql",
    },
    database: { ...database, description: "The database, in place of server.connectionString" },
    config,
  },
  run: async ({ args }) => (await import("./migrate.ts")).runMigrate(args),
});

export const files = defineCommand({
  meta: { name: "files", description: "Remove stored files over a day old that no row names" },
  args: {
    action: { type: "positional", required: true, description: "prune" },
    yes: { type: "boolean", description: "Remove them. Without it, they are only listed" },
    database: { ...database, description: "The database, in place of server.connectionString" },
    config,
  },
  run: async ({ args }) => (await import("./files.ts")).runFiles(args),
});

export const release = defineCommand({
  meta: {
    name: "release",
    description: "Keep today's whitelist, so that clients built from it go on working",
  },
  args: {
    name: { type: "positional", required: false, description: "The release" },
    revoke: {
      type: "string",
      valueHint: "query",
      description: "Withdraw a kept query by name or hash, or a whole release",
    },
    keep: {
      type: "string",
      valueHint: "query",
      description: "Serve a kept query although today's is stricter or gone",
    },
    config,
  },
  run: async ({ args }) => (await import("./release.ts")).runRelease(args),
});

export const lsp = defineCommand({
  meta: { name: "lsp", description: "Run the language server, for an editor" },
  args: {
    stdio: {
      type: "boolean",
      description: "Talk over standard input and output, as it does anyway",
    },
    clientProcessId: {
      type: "string",
      valueHint: "pid",
      description: "Exit when this process has gone",
    },
    config: {
      ...config,
      description: "The one config for every file. By default, found by walking up from each",
    },
  },
  run: async ({ args }) => (await import("./lsp.ts")).runLsp(args),
});

const importQueries = defineCommand({
  meta: {
    name: "import",
    description: "Convert the query files of sqlc, PgTyped and others to .squeal files",
  },
  args: {
    paths: { type: "positional", required: true, description: "Query files, or folders of them" },
    out: {
      type: "string",
      valueHint: "dir",
      description: "Where to write. Never overwrites a file",
    },
    from: {
      type: "enum",
      options: ["sqlc", "pgtyped", "sqg", "stratus", "sql-render", "tren", "snapsql"],
      description: "The dialect. By default, detected for each file",
    },
    database,
    format,
    config,
  },
  run: async ({ args }) => (await import("./import.ts")).runImport({ ...args, paths: args._ }),
});

export { importQueries as import };
