import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { commands, type ExtensionContext, window, workspace } from "vscode";
import { type Executable, LanguageClient } from "vscode-languageclient/node";

const ON_WINDOWS = process.platform === "win32";

let client: LanguageClient | undefined;

/** The project's own copy comes before the PATH, so that the editor agrees with `squeal check`. */
function findBinary(): string {
  const folders = (workspace.workspaceFolders ?? []).map(({ uri }) => uri.fsPath);
  const configured = workspace.getConfiguration("squeal").get<string>("path");
  if (configured)
    return /[\\/]/.test(configured) ? resolve(folders[0] ?? "", configured) : configured;
  const installed = folders.map((folder) =>
    join(folder, "node_modules", ".bin", ON_WINDOWS ? "squeal.cmd" : "squeal"),
  );
  return installed.find(existsSync) ?? "squeal";
}

/** On Windows, npm installs a batch file, which only a shell can run. */
function serverOf(binary: string): Executable {
  return {
    command: ON_WINDOWS ? `"${binary}"` : binary,
    args: ["lsp", "--stdio"],
    options: { shell: ON_WINDOWS },
  };
}

export async function deactivate(): Promise<void> {
  const running = client;
  client = undefined;
  if (running?.isRunning()) await running.dispose();
}

async function restart(): Promise<void> {
  await deactivate();
  if (!workspace.isTrusted) return;
  const binary = findBinary();
  client = new LanguageClient("squeal", "Squeal", serverOf(binary), {
    documentSelector: [{ scheme: "file", language: "squeal" }],
  });
  await client.start().catch(() => {
    window.showErrorMessage(
      `Could not run "${binary} lsp". Install Squeal in the project, or set squeal.path.`,
    );
  });
}

export function activate(context: ExtensionContext): Promise<void> {
  // One at a time, or two quick changes would leave two servers.
  let restarted = restart();
  const queueRestart = (): Promise<void> => {
    restarted = restarted.then(restart, restart);
    return restarted;
  };
  context.subscriptions.push(
    commands.registerCommand("squeal.restart", queueRestart),
    workspace.onDidGrantWorkspaceTrust(queueRestart),
    workspace.onDidChangeConfiguration(
      (change) => change.affectsConfiguration("squeal.path") && queueRestart(),
    ),
  );
  return restarted;
}
