import { type Diagnostic, hasErrors } from "../base/diagnostics.ts";
import { workingTree } from "../base/files.ts";
import { toLineAndColumn } from "../base/source-file.ts";
import { SOURCE_FILE, Watcher } from "../base/watch.ts";
import { loadConfig } from "../config/config.ts";
import { projectDirectories } from "../config/layout.ts";
import { RequestError } from "../model/request-error.ts";
import { Workspace } from "../project/workspace.ts";
import { surviveStrayErrors } from "../server/start.ts";
import { announce, CONSOLE_PATH, withdraw } from "../tools/dev/address.ts";
import { createConsoleActions } from "../tools/dev/console-actions.ts";
import type { ShownAudit, ShownDiagnostic } from "../tools/dev/console-state.ts";
import { DevServer } from "../tools/dev/dev-server.ts";
import {
  asDiagnostics,
  clearProgress,
  codeFrame,
  formatPlace,
  inOrder,
  plural,
  report,
  say,
  showProgress,
} from "./output.ts";
import { addressOf, untilAskedToStop } from "./serve.ts";
import { parsePort } from "./usage.ts";

interface DevArgs {
  config?: string;
  port?: string;
  "stop-with-stdin"?: boolean;
}

function untilInputCloses(): Promise<unknown> {
  // Whoever read the output may have gone too.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
  return new Promise((closed) => process.stdin.on("end", closed).on("error", closed).resume());
}

const describe = ({ span, includer: _, ...rest }: Diagnostic): ShownDiagnostic => ({
  ...rest,
  file: span.source.path,
  ...toLineAndColumn(span.source.text, span.start),
  place: formatPlace(span),
  frame: codeFrame(span).join("\n"),
});

async function auditForConsole(workspace: Workspace): Promise<ShownAudit> {
  const { summariseAudit } = await import("../tools/audit/summary.ts");
  const summary = await summariseAudit(workspace);
  return { ...summary, diagnostics: inOrder(summary.diagnostics).map(describe) };
}

export async function runDev(args: DevArgs): Promise<number> {
  const { config: configPath, port } = args;
  const flagPort = port === undefined ? undefined : parsePort(port, "--port");
  const config = loadConfig(configPath);
  const workspace = new Workspace({ configPath });
  const server = new DevServer(workspace, config, addressOf(config, flagPort, "127.0.0.1").port);
  const stopAsked = Promise.race([
    untilAskedToStop(),
    ...(args["stop-with-stdin"] ? [untilInputCloses()] : []),
  ]);
  server.console.actions = createConsoleActions(server, {
    describe,
    audit: () => auditForConsole(workspace),
  });
  RequestError.showsCauses = true;

  let shownUrl: string | undefined;
  const refresh = async (): Promise<void> => {
    const diagnostics = inOrder(await server.refresh().catch(asDiagnostics));
    const { shown } = server;
    for (const directory of projectDirectories(shown?.config ?? config, workingTree))
      watcher.add(directory);
    server.console.show({ diagnostics: diagnostics.map(describe) });
    if (server.databaseUrl && server.databaseUrl !== shownUrl)
      say.info(`The database is at ${server.databaseUrl}`);
    shownUrl = server.databaseUrl;
    report(diagnostics, undefined);
    if (hasErrors(diagnostics)) say.info("Still serving the last good state.");
    else say.success(`${plural(shown?.queries.length ?? 0, "query", "queries")} ready.`);
  };
  const watcher = new Watcher(
    (path) => SOURCE_FILE.test(path) || server.loader.matters(path),
    refresh,
  );

  try {
    showProgress("Starting the database");
    await server.setStage(config).finally(clearProgress);
    surviveStrayErrors(server.log);
    watcher.add(config.root);
    await watcher.trigger();
    announce(config.root, server.port);
    const origin = `http://127.0.0.1:${server.port}`;
    say.info(
      `The console is at ${origin}${CONSOLE_PATH}\nWatching for changes. Serving queries at ${origin}`,
    );
    // Even if the cache answered everything, the first edit should not have to wait for Postgres to
    // start.
    void workspace.analyser?.open().catch(() => undefined);
    await stopAsked;
    withdraw(config.root);
    return 0;
  } finally {
    await server.close();
  }
}
