import { type CompletionItem, CompletionItemKind as Kind } from "vscode-languageserver";
import { FILE_FIELDS } from "../../language/file-type.ts";
import type { VariableDeclaration } from "../../language/header.ts";
import { mayBeFile, printType } from "../../language/type-syntax.ts";
import type { Cursor } from "./cursor.ts";
import { completeHeader } from "./header-completion.ts";
import { printDeclaration } from "./hover.ts";
import { completeSql, suggestColumn } from "./sql-completion.ts";
import { stepsBefore } from "./steps.ts";
import { type Suggestion, toItems } from "./suggestions.ts";

export const TRIGGER_CHARACTERS = [".", "{", ">", "@", ":", "#", '"'];

function suggestVariable(variable: VariableDeclaration): Suggestion {
  return {
    label: variable.name,
    kind: Kind.Variable,
    detail: printDeclaration(variable),
    documentation: variable.doc,
  };
}

const declared = (cursor: Cursor): Suggestion[] => cursor.expand().variables.map(suggestVariable);

/** All that can stand between braces. */
function values(cursor: Cursor): Suggestion[] {
  const provided = [...(cursor.config?.providedVariables ?? [])].map(([label, type]) => ({
    label,
    kind: Kind.Constant,
    detail: `${printType(type)}, provided by a scope`,
  }));
  const fromSteps = stepsBefore(cursor).flatMap(({ name, columns }) =>
    columns.map((column) => ({
      ...suggestColumn(column),
      label: `${name}.${column.name}`,
      text: undefined,
    })),
  );
  const files = cursor.expand().variables.filter(({ type }) => mayBeFile(type));
  const ofFiles = files.flatMap((file) =>
    FILE_FIELDS.map((field) => ({ ...suggestVariable(file), label: `${file.name}.${field}` })),
  );
  return [...declared(cursor), ...ofFiles, ...provided, ...fromSteps];
}

function fragments(cursor: Cursor): Suggestion[] {
  return cursor.fragments
    .filter((fragment) => fragment !== cursor.query)
    .map(({ name, doc }) => ({
      label: name,
      kind: Kind.Module,
      detail: "fragment",
      documentation: doc.join("\n"),
    }));
}

/** `inside` is the text from the opening brace to the name that is being typed. */
function inBraces(cursor: Cursor, inside: string, typed: number): CompletionItem[] {
  const [, included, bindings] = /^\s*>\s*([\p{L}\p{N}_.-]+)\s*\((.*)$/u.exec(inside) ?? [];
  if (bindings !== undefined) {
    const own = cursor.fragments.find(({ name }) => name === included)?.variables ?? [];
    return toItems(
      cursor,
      /=\s*$/.test(bindings) ? values(cursor) : own.map(suggestVariable),
      typed,
    );
  }
  const suggestions = inside.includes(">") ? fragments(cursor) : values(cursor);
  const isClosed = /^[\p{L}\p{N}_.-]*(?:\([^)\n]*\))?\s*\}/u.test(
    cursor.source.text.slice(cursor.offset),
  );
  const closed = suggestions.map((one) => ({
    ...one,
    text: isClosed ? one.label : `${one.label}}`,
  }));
  return toItems(cursor, closed, typed);
}

function inCondition(cursor: Cursor, inside: string, typed: string): CompletionItem[] {
  const keywords = (...labels: string[]): Suggestion[] =>
    labels.map((label) => ({ label, kind: Kind.Keyword }));
  if (inside.trim() === "")
    return toItems(cursor, keywords("if", "elseif", "else", "end"), typed.length);
  const [, member] = typed.split(".");
  if (member !== undefined) return toItems(cursor, keywords("given"), member.length);
  return toItems(cursor, declared(cursor), typed.length);
}

function isInText({ query, offset, lineBefore }: Cursor): boolean {
  const token = query.body.find(({ start, end }) => start < offset && offset <= end);
  if (token?.kind === "comment" || token?.kind === "step")
    return offset < token.end || !token.text.startsWith("/*");
  if (token?.kind === "string") return offset < token.end;
  // The parser keeps no token for a comment that documents a query, or for a quote that is still
  // open.
  return /^\s*(?:--|\/\/)|(?:^|[\s(,=])'[\p{L}\p{N}_]*$/u.test(lineBefore);
}

export function complete(cursor: Cursor): CompletionItem[] {
  const { lineBefore } = cursor;
  // On an empty line, the SQL may start.
  if (cursor.inHeader && lineBefore.trim() !== "") return completeHeader(cursor);
  if (isInText(cursor)) return [];
  const typed = /(?:[\p{L}\p{N}_][\p{L}\p{N}_.-]*)?$/u.exec(lineBefore)?.[0] ?? "";
  const lead = lineBefore.slice(0, lineBefore.length - typed.length);
  const condition = /\/\*#((?:(?!\*\/).)*)$/.exec(lead)?.[1];
  if (condition !== undefined) return inCondition(cursor, condition, typed);
  const braces = /\{(\s*(?:>\s*(?:[^\s{}()]+\s*\([^{})]*)?)?)$/.exec(lead)?.[1];
  if (braces !== undefined) return inBraces(cursor, braces, typed.length);
  // These open a list only in a header or in braces. In SQL they are operators.
  return /[>@:#]$/.test(lineBefore) ? [] : completeSql(cursor);
}
