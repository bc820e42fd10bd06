import { createConnection } from "vscode-languageserver/node";
import { Failure } from "../base/diagnostics.ts";
import { findConfigFile } from "../config/find-file.ts";
import { serveEditor } from "../tools/lsp/server.ts";

/**
 * Never returns: the connection ends the process when the client says so, closes the pipe or dies.
 */
export function runLsp({ config }: { config?: string }): Promise<number> {
  const configPath = config === undefined ? undefined : findConfigFile(config);
  if (config !== undefined && !configPath)
    throw new Failure(`There is no config file at ${config}.`);
  // Standard output belongs to the protocol, whatever a library may want to print.
  console.log = console.info = console.debug = console.error;
  // A fault in a timer or a file watch should cost one update, not the editor's whole session.
  process.on("uncaughtException", (error) => console.error(error));
  serveEditor(createConnection(process.stdin, process.stdout), configPath);
  return new Promise(() => undefined);
}
