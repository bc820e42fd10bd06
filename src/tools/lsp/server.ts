import {
  type Connection,
  ErrorCodes,
  MarkupKind,
  ResponseError,
  type TextDocumentPositionParams,
  TextDocumentSyncKind,
  TextDocuments,
} from "vscode-languageserver";
import { TextDocument } from "vscode-languageserver-textdocument";
import { version } from "../../../package.json";
import { complete, TRIGGER_CHARACTERS } from "./completion.ts";
import { Cursor } from "./cursor.ts";
import { findDefinitions } from "./definition.ts";
import { DiagnosticPublisher } from "./diagnostics.ts";
import { OpenDocuments, pathOf } from "./documents.ts";
import { describe } from "./hover.ts";
import { toMarkup } from "./markup.ts";
import { toOffset, toRange } from "./positions.ts";
import { Projects } from "./projects.ts";
import { subjectAt } from "./subject.ts";

const findPaths = (folders: { uri: string }[]): string[] =>
  folders.flatMap(({ uri }) => pathOf(uri) ?? []);

/** With `configPath`, every document belongs to that one project. */
export function serveEditor(connection: Connection, configPath: string | undefined): void {
  const documents = new OpenDocuments();
  const publisher = new DiagnosticPublisher(connection, documents);
  const projects = new Projects(documents, publisher, configPath);
  let hoverFormat: MarkupKind = MarkupKind.Markdown;
  let reportsFolders = false;
  let isShutDown = false;

  connection.onInitialize(({ capabilities, workspaceFolders, rootUri }) => {
    projects.folders = findPaths(workspaceFolders ?? (rootUri ? [{ uri: rootUri }] : []));
    hoverFormat = capabilities.textDocument?.hover?.contentFormat?.[0] ?? hoverFormat;
    reportsFolders = capabilities.workspace?.workspaceFolders === true;
    return {
      serverInfo: { name: "squeal", version },
      capabilities: {
        textDocumentSync: { openClose: true, change: TextDocumentSyncKind.Incremental, save: true },
        completionProvider: { triggerCharacters: TRIGGER_CHARACTERS },
        hoverProvider: true,
        definitionProvider: true,
        workspace: { workspaceFolders: { supported: true, changeNotifications: true } },
      },
    };
  });

  connection.onInitialized(() => {
    projects.warmUp();
    if (!reportsFolders) return;
    connection.workspace.onDidChangeWorkspaceFolders(({ added, removed }) => {
      projects.folders = [
        ...projects.folders.filter((one) => !findPaths(removed).includes(one)),
        ...findPaths(added),
      ];
      projects.diskChanged();
    });
  });

  const synced = new TextDocuments(TextDocument);
  // This fires for a document that has just been opened, too.
  synced.onDidChangeContent(({ document }) => {
    const path = pathOf(document.uri);
    if (!path) return;
    const wasOpen = documents.byPath.has(path);
    documents.byPath.set(path, document);
    if (wasOpen) return projects.documentEdited(path);
    publisher.expectAnswer(document.uri);
    projects.documentOpenedOrClosed(path);
  });
  synced.onDidClose(({ document }) => {
    const path = pathOf(document.uri);
    if (path && documents.byPath.delete(path)) projects.documentOpenedOrClosed(path);
  });
  // The server watches for itself. These help where the system has run out of watches.
  synced.onDidSave(() => projects.diskChanged());
  connection.onDidChangeWatchedFiles(() => projects.diskChanged());

  connection.onShutdown(() => {
    isShutDown = true;
    return projects.close();
  });

  const cursorAt = async (
    request: TextDocumentPositionParams,
    needs: "types" | "names",
  ): Promise<Cursor | undefined> => {
    if (isShutDown)
      throw new ResponseError(ErrorCodes.InvalidRequest, "The server has been shut down.");
    const path = pathOf(request.textDocument.uri);
    const source = path && documents.sourceOf(path);
    const project = source && projects.projectOf(path);
    if (!project) return undefined;
    await (needs === "types" ? project.typesKnown() : project.namesKnown());
    if (!project.isQueryFile(path)) return undefined;
    return new Cursor(project.knowledge, source, toOffset(source, request.position));
  };

  connection.onCompletion(async (request) => {
    const cursor = await cursorAt(request, "names");
    return cursor ? complete(cursor) : [];
  });

  connection.onHover(async (request) => {
    const cursor = await cursorAt(request, "types");
    const subject = cursor && subjectAt(cursor);
    const parts = subject ? describe(subject, cursor) : [];
    return subject && parts.length > 0
      ? { contents: toMarkup(parts, hoverFormat), range: toRange(subject.at) }
      : null;
  });

  connection.onDefinition(async (request) => {
    const cursor = await cursorAt(request, "names");
    const subject = cursor && subjectAt(cursor);
    const spans = subject ? findDefinitions(subject, cursor) : [];
    return spans.map((span) => ({ uri: documents.uriOf(span.source.path), range: toRange(span) }));
  });

  synced.listen(connection);
  connection.listen();
}
