import { spawn } from "node:child_process";
import { once } from "node:events";
import { pathToFileURL } from "node:url";
import { createProtocolConnection } from "vscode-languageserver-protocol/node";
import { TextDocument } from "vscode-languageserver-textdocument";
import { atEnd } from "./cleanup.ts";
import { BINARY, until } from "./project.ts";

/** Marks the cursor in a test's text. */
export const CURSOR = "‸";

/** A language client for the compiled binary, on the library that VS Code's own client uses. */
export class Editor {
  /** All that the server wrote. */
  stdout = [];
  stderr = "";
  #documents = new Map();
  #published = new Map();
  #awaited = new Map();

  constructor(project, args) {
    this.project = project;
    this.process = spawn(BINARY, ["lsp", ...args], {
      cwd: project.directory,
      env: { PATH: "/nowhere" },
    });
    this.exited = once(this.process, "close").then(([code]) => code);
    this.connection = createProtocolConnection(this.process.stdout, this.process.stdin);
    this.connection.onNotification(
      "textDocument/publishDiagnostics",
      ({ uri, version, diagnostics }) => {
        this.#published.set(uri, diagnostics);
        this.#awaited.get(`${uri} ${version}`)?.(diagnostics);
      },
    );
    this.connection.listen();
    this.process.stdout.on("data", (chunk) => this.stdout.push(chunk));
    this.process.stderr.on("data", (chunk) => {
      this.stderr += chunk;
    });
    atEnd(() => this.process.kill("SIGKILL"));
  }

  static async start(project, { args = ["--stdio"], ...parameters } = {}) {
    const editor = new Editor(project, args);
    const rootUri = pathToFileURL(project.directory).href;
    await editor.connection.sendRequest("initialize", {
      processId: null,
      rootUri,
      capabilities: {},
      ...parameters,
    });
    await editor.connection.sendNotification("initialized", {});
    return editor;
  }

  /** `name` is relative to the project, unless it is absolute. */
  uriOf(name) {
    return pathToFileURL(name.startsWith("/") ? name : this.project.path(name)).href;
  }

  /**
   * Opens a document or replaces its text, saving nothing. Resolves to the diagnostics of this very
   * version.
   */
  type(name, text) {
    const uri = this.uriOf(name);
    const before = this.#documents.get(uri);
    const version = (before?.version ?? 0) + 1;
    this.#documents.set(uri, TextDocument.create(uri, "squeal", version, text));
    if (before) {
      const range = {
        start: before.positionAt(0),
        end: before.positionAt(before.getText().length),
      };
      const contentChanges = [{ range, text }];
      this.connection.sendNotification("textDocument/didChange", {
        textDocument: { uri, version },
        contentChanges,
      });
    } else {
      const textDocument = { uri, version, languageId: "squeal", text };
      this.connection.sendNotification("textDocument/didOpen", { textDocument });
    }
    return new Promise((resolve) => this.#awaited.set(`${uri} ${version}`, resolve));
  }

  save(name) {
    const uri = this.uriOf(name);
    this.project.write({ [name]: this.#documents.get(uri).getText() });
    return this.connection.sendNotification("textDocument/didSave", { textDocument: { uri } });
  }

  close(name) {
    const uri = this.uriOf(name);
    this.#documents.delete(uri);
    return this.connection.sendNotification("textDocument/didClose", { textDocument: { uri } });
  }

  /** Waits until the diagnostics that a file shows have exactly these codes. */
  shows(name, ...codes) {
    return until(() => {
      const shown = this.#published.get(this.uriOf(name));
      return shown?.map(({ code }) => code).join() === codes.join() && shown;
    }, `${name} to show [${codes}]`);
  }

  /** Types the text, and at once asks about the place that it marks. */
  ask(method, name, marked) {
    const uri = this.uriOf(name);
    this.type(name, marked.replace(CURSOR, ""));
    const position = this.#documents.get(uri).positionAt(marked.indexOf(CURSOR));
    return this.connection.sendRequest(`textDocument/${method}`, {
      textDocument: { uri },
      position,
    });
  }

  async stop() {
    await this.connection.sendRequest("shutdown");
    await this.connection.sendNotification("exit");
    return this.exited;
  }
}
