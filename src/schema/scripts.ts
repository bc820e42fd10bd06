import type { Diagnostic } from "../base/diagnostics.ts";
import type { SourceFile, Span } from "../base/source-file.ts";
import type { Token } from "../language/tokens.ts";

/** One statement of a schema file. */
export interface SchemaStatement {
  /** From its first word up to its semicolon. */
  span: Span;
  /** With the comments above it. */
  tokens: Token[];
  /** Its first few words, in lower case, joined by spaces. */
  opening: string;
  /** Rows that follow the statement in the file, as after `COPY … FROM stdin`. */
  data?: string;
}

export const textOfStatement = ({ span }: SchemaStatement): string =>
  span.source.text.slice(span.start, span.end);

/** A place where Squeal cannot be sure to run a file as its own tool would. */
export interface Doubt {
  warning: Diagnostic;
  /** A wrong guess would do lasting harm, so `migrate` does not go ahead on it. */
  stopsMigrate: boolean;
}

/**
 * Reads the text of schema files by one database's rules. It needs no database.
 *
 * @example
 * scripts.split({ path, text: "CREATE TABLE a (); -- migrate:down\nDROP TABLE a;" }); // one
 * statement
 */
export interface ScriptReader {
  /** The database's name in a file's name, as in `1_pets.postgres.up.sql`. */
  nameInFiles: RegExp;
  /** Fills in variables and mends pasted spaces. `include` is for a tern file's templates. */
  prepare(
    file: SourceFile,
    variables: Record<string, string>,
    include: ((path: string) => SourceFile) | undefined,
  ): SourceFile;
  /** The statements that have a lasting effect. A down half is left out. */
  split(file: SourceFile): SchemaStatement[];
  findDoubts(file: SourceFile): Doubt[];
  /** A warning for a database that applied the file before `prepare` mended it. */
  warnIfApplied(file: SourceFile): Diagnostic[];
}
