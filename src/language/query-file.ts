import { basename } from "node:path";
import { type Diagnostic, errorAt, gather, startOf } from "../base/diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "../base/source-file.ts";
import type { Dialect } from "./dialect.ts";
import {
  type Modifier,
  type ModifierUse,
  readModifiers,
  readScope,
  readVariable,
  type ScopeUse,
  type VariableDeclaration,
} from "./header.ts";
import { Reader } from "./reader.ts";
import {
  characterBefore,
  endOfLine,
  isSignificant,
  matchAt,
  type Token,
  tokenAt,
} from "./tokens.ts";

/** One query or fragment of a file, as written. */
export interface QuerySyntax {
  name: string;
  span: Span;
  doc: string[];
  /** The header's `audit-ignore` comments, which are no part of `doc`. */
  auditIgnores: Token[];
  variables: VariableDeclaration[];
  scopes: ScopeUse[];
  modifiers: ModifierUse[];
  body: Token[];
  /** Part of it could not be read. Its diagnostics are out already, and it is not compiled. */
  broken: boolean;
}

const NAME_LINE = /(?:--|\/\/)[^\S\n]*name[^\S\n]*:/iy;
const NAME_HINT = "Write it as: -- name: getUser :one";

export const hasModifier = (query: Pick<QuerySyntax, "modifiers">, name: Modifier): boolean =>
  query.modifiers.some((modifier) => modifier.name === name);

export const isAuditIgnore = (token: Token): boolean =>
  token.kind === "comment" && /^(?:--+|\/\/+)\s*audit-ignore\b/i.test(token.text);

function emptyQuery(name: string, span: Span): QuerySyntax {
  return {
    name,
    span,
    doc: [],
    auditIgnores: [],
    variables: [],
    scopes: [],
    modifiers: [],
    body: [],
    broken: false,
  };
}

function commentText(comment: string): string[] {
  if (!comment.startsWith("/*")) return [comment.replace(/^(?:--+|\/\/+) ?/, "").trimEnd()];
  const lines = comment.slice(2, -2).split("\n");
  return lines.map((line) => line.replace(/^\s*\**\s?/, "").trimEnd());
}

function addComments(query: QuerySyntax, comments: Token[]): void {
  query.auditIgnores = query.auditIgnores.concat(comments.filter(isAuditIgnore));
  query.doc = query.doc.concat(
    comments.flatMap((one) => (isAuditIgnore(one) ? [] : commentText(one.text))),
  );
}

/**
 * Takes from the end of a query the comment lines that stand directly above the next `-- name:`.
 */
function takeTrailingComments(body: Token[]): Token[] {
  const comments: Token[] = [];
  for (let last = body.at(-1); last; last = body.at(-1)) {
    const ownLine = last.kind === "comment" && characterBefore(last.source.text, last.start) === "";
    if (ownLine) comments.push(last);
    else if (last.kind !== "space" || last.text.indexOf("\n") !== last.text.lastIndexOf("\n"))
      break;
    body.pop();
  }
  return comments.reverse();
}

class FileParser {
  readonly queries: QuerySyntax[] = [];
  readonly diagnostics: Diagnostic[] = [];
  private readonly source: SourceFile;
  private readonly dialect: Dialect;
  private query: QuerySyntax;
  private inHeader = true;
  private offset = 0;

  constructor(source: SourceFile, dialect: Dialect) {
    this.dialect = dialect;
    this.source = source;
    this.query = emptyQuery(basename(source.path).replace(/\.[^.]*$/, ""), startOf(source));
  }

  parse(): void {
    const { text } = this.source;
    const unnamed = this.query;
    while (this.offset < text.length) {
      const start = this.offset;
      const end = gather(this.diagnostics, () => this.step());
      if (end === undefined) this.query.broken = true;
      // A bad header line spoils only itself, but an unclosed quote swallows the rest of the file.
      const recovery =
        this.diagnostics.at(-1)?.code === "unclosed" ? text.length : endOfLine(text, start);
      this.offset = end ?? recovery;
    }
    if (this.queries.length === 0) this.queries.push(unnamed);
    else this.refuseStrayStart(unnamed);
    for (const query of this.queries) this.requireSql(query);
  }

  private step(): number {
    const { source, offset, query } = this;
    const nameLine = matchAt(NAME_LINE, source.text, offset);
    if (nameLine && ["", ";"].includes(characterBefore(source.text, offset)))
      return this.startQuery(nameLine.length);
    if (this.inHeader) {
      const end = this.headerLine(spanAt(source, offset));
      if (end !== undefined) return end;
    }
    const token = tokenAt(source, offset, this.dialect);
    if (this.inHeader && isSignificant(token)) {
      this.inHeader = false;
      const comments = query.body.filter((one) => one.kind === "comment");
      addComments(query, comments);
      query.body = [];
    }
    query.body.push(token);
    return token.end;
  }

  private headerLine(at: Span): number | undefined {
    const first = this.source.text[at.start];
    if (first === "#") {
      const [variable, end] = readVariable(at);
      this.query.variables.push(variable);
      return end;
    }
    if (first === "@") {
      const [scope, end] = readScope(at);
      this.query.scopes.push(scope);
      return end;
    }
    if (first !== ":") return undefined;
    const [modifiers, end] = readModifiers(at);
    this.query.modifiers.push(...modifiers);
    return end;
  }

  private startQuery(prefixLength: number): number {
    const reader = new Reader(this.source, this.offset + prefixLength, "bad-name", NAME_HINT);
    const comments = takeTrailingComments(this.query.body);
    reader.skipSpace();
    const start = reader.offset;
    const name = reader.match(/[\p{L}\p{N}_][\p{L}\p{N}_.-]*/uy);
    this.query = emptyQuery(name ?? "", reader.spanFrom(start));
    addComments(this.query, comments);
    this.queries.push(this.query);
    this.inHeader = true;
    if (!name) reader.unexpected("a query name");
    const [modifiers, end] = readModifiers(spanAt(this.source, reader.offset));
    this.query.modifiers = modifiers;
    return end;
  }

  /** Ignoring what stands above the first name could drop a guard, so it is an error. */
  private refuseStrayStart({ variables, scopes, modifiers, body }: QuerySyntax): void {
    const stray = (variables[0] ?? scopes[0] ?? modifiers[0])?.span ?? body.find(isSignificant);
    if (!stray) return;
    const hint = "Move it below a -- name: line, or give it one of its own.";
    this.diagnostics.push(
      errorAt(stray, "bad-name", "This belongs to no query: it is above the first name.", hint),
    );
  }

  private requireSql(query: QuerySyntax): void {
    if (query.broken || query.body.some((token) => isSignificant(token) && token.text !== ";"))
      return;
    query.broken = true;
    const hint = "Write a statement below the header, such as SELECT 1;";
    this.diagnostics.push(errorAt(query.span, "empty-query", `"${query.name}" has no SQL.`, hint));
  }
}

export function parseQueryFile(
  source: SourceFile,
  dialect: Dialect,
): {
  queries: QuerySyntax[];
  diagnostics: Diagnostic[];
} {
  const parser = new FileParser(source, dialect);
  parser.parse();
  return { queries: parser.queries, diagnostics: parser.diagnostics };
}
