import { basename } from "node:path";
import { type Diagnostic, errorAt, gather, startOf, warningAt } from "../../base/diagnostics.ts";
import { type SourceFile, type Span, spanAt } from "../../base/source-file.ts";
import { pascalCase } from "../../language/names.ts";
import { splitStatements } from "../../language/statements.ts";
import { isSignificant, keyword, type Token } from "../../language/tokens.ts";
import { definesSchema, outline, splitBlocks } from "./blocks.ts";
import { detectFormat, FORMATS, type FormatName, plainSql } from "./detect.ts";
import { Draft, refuse, type TargetEngine, uniqueName } from "./draft.ts";
import { finishDraft } from "./finish.ts";
import type { ImportFormat } from "./format.ts";
import { hasSqlSection, readSnapMarkdown } from "./formats/snapsql-markdown.ts";

export interface QueryFile {
  source: SourceFile;
  format?: FormatName;
  drafts: Draft[];
  /** How many queries it has, counting those that could not be read. */
  found: number;
  /** The parts of it that define tables and the like. */
  schema: Span[];
  diagnostics: Diagnostic[];
}

const SOURCE_CODE = /\.([cm]?[jt]sx?|go|py|cr|ya?ml|json|toml|squeal)$/i;

export const stemOf = (path: string): string =>
  basename(path).replace(/(?<=.)(\.snap)?\.[^.]*$/i, "");

class FileReader {
  readonly file: QueryFile;
  private readonly provided: ReadonlySet<string>;
  private readonly engine: TargetEngine;
  private readonly functionNames = new Set<string>();

  constructor(source: SourceFile, provided: ReadonlySet<string>, engine: TargetEngine) {
    this.engine = engine;
    this.file = { source, drafts: [], found: 0, schema: [], diagnostics: [] };
    this.provided = provided;
  }

  readMarkdown(): void {
    const { source } = this.file;
    if (!hasSqlSection(source)) {
      this.skip(
        startOf(source),
        "This page has no SQL heading, so it holds no query.",
        "SnapSQL's is ## SQL.",
      );
      return;
    }
    this.file.format = "snapsql";
    this.addQuery(stemOf(source.path), startOf(source), (draft) => readSnapMarkdown(draft, source));
  }

  readSql(forced: FormatName | undefined): void {
    const { source } = this.file;
    const tokens = outline(source, this.engine.dialect);
    const whole = spanAt(source, 0, source.text.length);
    const detected = detectFormat(source, tokens);
    const first = tokens.find(isSignificant);
    this.file.format = forced ?? detected;
    const format = this.file.format ? FORMATS[this.file.format] : plainSql;
    if (!detected && !first)
      this.skip(startOf(source), "This file has no SQL.", "There is nothing to do.");
    else if (!detected && first && definesSchema(tokens)) this.addSchema(first, whole);
    else if (format.header) this.readBlocks(tokens, format);
    else if (format === plainSql && splitStatements(tokens).length > 1) this.addStray(tokens);
    else
      this.addQuery(stemOf(source.path), first ?? whole, (draft) => format.read(draft, whole, []));
  }

  private readBlocks(tokens: Token[], format: ImportFormat): void {
    const { blocks, strays } = splitBlocks(tokens, format);
    for (const stray of strays) this.addStray(stray);
    for (const { header, above, sql } of blocks) {
      if (format.schemaHeader?.test(header.text)) {
        this.addSchema(header, sql);
        continue;
      }
      const match = format.header?.exec(header.text) ?? [];
      this.addQuery(match[1] ?? "", header, (draft) => {
        draft.above = above;
        format.read(draft, sql, [...match]);
      });
    }
    this.file.schema.sort((left, right) => left.start - right.start);
  }

  private addQuery(name: string, span: Span, read: (draft: Draft) => void): void {
    const { file } = this;
    const draft = new Draft(name, span, this.provided, this.engine);
    const problems: Diagnostic[] = [];
    file.found++;
    gather(problems, () => {
      read(draft);
      finishDraft(draft);
    });
    file.diagnostics.push(...problems.map((problem) => notImported(draft, problem)));
    if (problems.length > 0) return;
    const wanted = draft.name.replace(/[^\p{L}\p{N}_.-]+/gu, "_").replace(/^[.-]|^$/, "_");
    const freeName = uniqueName(wanted, (one) => this.functionNames.has(pascalCase(one)));
    this.functionNames.add(pascalCase(freeName));
    if (freeName !== draft.name) {
      const reason = freeName === wanted ? "cannot be a query's name" : "is taken in this file";
      draft.note(
        span,
        `"${draft.name}" ${reason}, so this query is now "${freeName}".`,
        "Rename it as you like.",
      );
    }
    draft.name = freeName;
    file.drafts.push(draft);
  }

  private addStray(tokens: Token[]): void {
    const [first] = tokens.filter(isSignificant);
    const isSchema = definesSchema(tokens);
    if (first && isSchema)
      this.addSchema(first, { ...first, end: tokens.at(-1)?.end ?? first.end });
    for (const statement of splitStatements(tokens)) {
      if (
        isSchema &&
        !/^(select|insert|update|delete|with|merge)$/.test(keyword(statement.tokens[0]))
      )
        continue;
      this.file.found++;
      const hint = "Give it a header of its own, such as -- name: getUser :one";
      const message = "This statement has no name, and is not imported.";
      this.file.diagnostics.push(errorAt(statement.tokens[0], "import-unsupported", message, hint));
    }
  }

  private addSchema(at: Span, sql: Span): void {
    this.file.schema.push(sql);
    const hint =
      "Squeal reads its schema from migrations/ or schema.sql, and test data from seed.sql.";
    this.skip(at, "This is schema or test data, not a query, and is not imported.", hint);
  }

  private skip(at: Span, message: string, hint: string): void {
    this.file.diagnostics.push(warningAt(at, "import-skipped", message, hint));
  }
}

export function notImported({ name }: Draft, problem: Diagnostic): Diagnostic {
  return { ...problem, message: `"${name}" is not imported: ${problem.message}` };
}

/** Finds the queries in one file. `provided` are the names that their parameters must avoid. */
export function readQueryFile(
  source: SourceFile,
  provided: ReadonlySet<string>,
  engine: TargetEngine,
  format?: FormatName,
): QueryFile {
  const reader = new FileReader(source, provided, engine);
  if (SOURCE_CODE.test(source.path))
    refuse(
      startOf(source),
      "This is not a query file of another tool.",
      "Name .sql or .md files, or their folder.",
    );
  if (/\.(md|markdown)$/i.test(source.path)) reader.readMarkdown();
  else reader.readSql(format);
  return reader.file;
}
