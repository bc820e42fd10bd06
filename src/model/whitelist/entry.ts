import { parseRowRange } from "../../language/built-in-scopes.ts";
import { ownerOf } from "../../language/file-type.ts";
import type { Modifier } from "../../language/header.ts";
import type { Binding } from "../../language/render.ts";
import type { Choice } from "../../language/type-syntax.ts";
import type { Shape } from "../../shapes/shape.ts";

export const WHITELIST_FILE = "squeal.whitelist";

/**
 * The highest format that this Squeal reads. An entry has the lowest that no older server would
 * misread: 1 for Postgres, and 2, with `engine`, for any other.
 */
export const FORMAT = 2;

/** `upload` marks an entry with file variables, which an older server must refuse. */
export type EntryModifier = Modifier | "upload";

/** A variable, a provided variable, a `file.field`, or a `step.column` reference. */
export interface Parameter extends Omit<Binding, "list"> {
  schema: Shape;
  provided?: true;
  default?: unknown;
  /** It is NULL when it is left out, as `schema` allows, but a caller may not send null. */
  refusesNull?: true;
  choices?: Choice[];
  /** For a file's key: a statement that has written no row has not stored it. */
  storedPerRow?: true;
}

export interface ColumnEntry {
  name: string;
  /** Several, joined by " | ", where the variants of a query differ. */
  type: string;
  nullable: boolean;
  /** An int8 that travels as a number. */
  count?: true;
  /** Only some variants return it. */
  optional?: true;
  /**
   * What clients take its values to be, where that is more than `type` says: an enum's labels, or a
   * JSON shape.
   */
  schema?: Shape;
}

/** One object or list of a `:nested` result, named by its columns' prefix. */
export interface GroupEntry {
  prefix: string;
  /** An object that is null when all its columns are. */
  nullable?: true;
  /** A list whose equal items are one item, repeated by a join. */
  distinct?: true;
  /**
   * It exists where one of these columns is not NULL, or always if there are none. By default, all
   * of them decide.
   */
  decidedBy?: string[];
  /** Columns marked with `!`, which are NULL only where the group does not exist. */
  forced?: string[];
}

/** docs/reference/whitelist.md describes this format. */
export interface Entry {
  Query: string;
  hash: string;
  Scope: string | string[];
  variables: Record<string, string>;
  format: number;
  /** Absent for Postgres. */
  engine?: string;
  name: string;
  kind: "read" | "mutation";
  modifiers?: EntryModifier[];
  /** Absent only in an entry written by hand. */
  columns?: ColumnEntry[];
  groups?: GroupEntry[];
  /** Under `:one`: callers are promised a row, so the lack of one is an error. */
  certainRow?: true;
  /** It calls the schema's own functions, which could change session settings. */
  callsFunctions?: true;
  /**
   * Rolling it back leaves no trace but a gap in a column's sequence, so the server may give it up
   * and run it again.
   */
  repeatable?: true;
  /** It is a repeatable insert that cannot tell if its transaction holds other callers' too. */
  sharesCommit?: true;
  /**
   * For a read, the tables that its result depends on. For a mutation, those that it may change.
   */
  reads?: string[];
  writes?: string[];
  /** In a kept release: the objections to serving it that someone has overruled. */
  keptDespite?: string[];
  parameters?: Record<string, Parameter>;
  /** The arguments of its `@route` lines. In a kept release they mean nothing. */
  routes?: string[];
}

/** In `reads` and `writes`: a function or trigger hides which tables. */
export const ANY_TABLE = "*";

export function tablesOverlap(reads: string[] = [ANY_TABLE], writes: string[]): boolean {
  return reads.some((read) =>
    writes.some((write) => read === write || read === ANY_TABLE || write === ANY_TABLE),
  );
}

export const scopeLines = (entry: Pick<Entry, "Scope">): string[] => [entry.Scope].flat();

export function splitScopeLine(line: string): { name: string; argument: string } {
  const [, name = "", argument = ""] = /^\s*@?(\S*)\s*(.*?)\s*$/s.exec(line) ?? [];
  return { name, argument };
}

/** Whether `@expectRows` refuses a result with no row. */
export const expectsRow = (entry: Pick<Entry, "Scope">): boolean =>
  scopeLines(entry)
    .map(splitScopeLine)
    .some(({ name, argument }) => name === "expectRows" && Boolean(parseRowRange(argument)?.min));

/** True for `{photo.key}` too. Neither has a value until the scopes have run. */
export const isStepReference = (name: string): boolean => name.includes(".");

/** Whether a parameter is one such as `photo.key`. */
export function isFileField({ parameters = {} }: Entry, name: string): boolean {
  const owner = ownerOf(name);
  return owner !== name && Object.hasOwn(parameters, owner) && !!parameters[owner]?.schema.file;
}

/** Whether it takes an upload, or answers with a stored file. */
export const usesFiles = ({ modifiers = [] }: Entry): boolean =>
  modifiers.includes("upload") || modifiers.includes("file");

/** The argument text of a scope on an entry; undefined if the entry lacks that scope. */
export function scopeArgument(entry: Pick<Entry, "Scope">, scope: string): string | undefined {
  return scopeLines(entry)
    .map(splitScopeLine)
    .find(({ name }) => name === scope)?.argument;
}
