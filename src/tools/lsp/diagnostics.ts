import {
  type Connection,
  DiagnosticSeverity,
  type Diagnostic as Shown,
} from "vscode-languageserver";
import type { Diagnostic } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import { matchAt } from "../../language/tokens.ts";
import type { OpenDocuments } from "./documents.ts";
import { toRange } from "./positions.ts";

type Versions = ReturnType<OpenDocuments["versionsOf"]>;

const REST_OF_NAME = /(?:\.(?:[\p{L}\p{N}_$]+|"[^"\n]+"))*/uy;

/** Postgres points at the `p` of `p.nme`, which is the part that is right. */
function withRestOfName({ source, start, end }: Span): Span {
  return { source, start, end: end + (matchAt(REST_OF_NAME, source.text, end)?.length ?? 0) };
}

/** Keeps what the client shows equal to the last build of every project. */
export class DiagnosticPublisher {
  private readonly connection: Connection;
  private readonly documents: OpenDocuments;
  private readonly byProject = new Map<object, [path: string, Shown][]>();
  /** By URI, for files that are open or have diagnostics. */
  private sent = new Map<string, { content: string; version?: number }>();

  constructor(connection: Connection, documents: OpenDocuments) {
    this.connection = connection;
    this.documents = documents;
  }

  /** A problem inside a fragment shows both there and at the query that included it. */
  private place({ severity, code, message, hint, span, includer }: Diagnostic): [string, Shown][] {
    const at = (here: Span, other?: Span, relation = ""): [string, Shown] => [
      here.source.path,
      {
        range: toRange(withRestOfName(here)),
        severity: severity === "error" ? DiagnosticSeverity.Error : DiagnosticSeverity.Warning,
        source: "squeal",
        code,
        message: `${message}\n${hint}`,
        relatedInformation: other && [
          {
            location: {
              uri: this.documents.uriOf(other.source.path),
              range: toRange(withRestOfName(other)),
            },
            message: relation,
          },
        ],
      },
    ];
    return includer
      ? [at(span, includer, "Included here"), at(includer, span, "In this fragment")]
      : [at(span)];
  }

  /** A document that is opened again may come with the same version, and still needs its answer. */
  expectAnswer(uri: string): void {
    const state = this.sent.get(uri);
    if (state) state.version = undefined;
  }

  withdraw(project: object): Promise<void> {
    this.byProject.delete(project);
    return this.sendChanges(new Map());
  }

  /**
   * `versions` are those of the open documents that the build read. Each new version gets an
   * answer, even if the same.
   */
  publish(project: object, diagnostics: Diagnostic[], versions: Versions): Promise<void> {
    this.byProject.set(
      project,
      diagnostics.flatMap((diagnostic) => this.place(diagnostic)),
    );
    return this.sendChanges(versions);
  }

  private async sendChanges(versions: Versions): Promise<void> {
    const byPath = Map.groupBy([...this.byProject.values()].flat(), ([path]) => path);
    const before = this.sent;
    this.sent = new Map();
    const updates = [...new Set([...byPath.keys(), ...this.documents.byPath.keys()])].flatMap(
      (path) => {
        const uri = this.documents.uriOf(path);
        // Two projects may share a schema file, and its problems with it.
        const shown = [
          ...new Map(byPath.get(path)?.map(([, one]) => [JSON.stringify(one), one])).values(),
        ];
        const previous = before.get(uri);
        const state = {
          content: JSON.stringify(shown),
          version: versions.get(path) ?? previous?.version,
        };
        this.sent.set(uri, state);
        const unchanged =
          state.content === (previous?.content ?? "[]") && state.version === previous?.version;
        return unchanged ? [] : [{ uri, version: versions.get(path), diagnostics: shown }];
      },
    );
    // These go first, since a client may take two spellings of a URI for one file.
    const cleared = [...before.keys()]
      .filter((uri) => !this.sent.has(uri))
      .map((uri) => ({ uri, diagnostics: [] }));
    await Promise.all(
      [...cleared, ...updates].map((update) => this.connection.sendDiagnostics(update)),
    );
  }
}
