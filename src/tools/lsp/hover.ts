import { toList } from "../../config/settings.ts";
import { BUILT_IN_SCOPES, REPLACEABLE_LINES } from "../../language/built-in-scopes.ts";
import { isSameName } from "../../language/dialect.ts";
import type { VariableDeclaration } from "../../language/header.ts";
import { printNullRule } from "../../language/header.ts";
import { camelCase } from "../../language/names.ts";
import { hasModifier, type QuerySyntax } from "../../language/query-file.ts";
import { textOf } from "../../language/tokens.ts";
import { printType } from "../../language/type-syntax.ts";
import { type CompiledQuery, has } from "../../model/compiled-query.ts";
import type { ColumnOutline, Table } from "../../model/schema.ts";
import { scopeLines } from "../../model/whitelist/entry.ts";
import { propertyOf, type Shape } from "../../shapes/shape.ts";
import { propertyKey } from "../../targets/names.ts";
import { describeExecResult } from "../../targets/signature.ts";
import { printResultType } from "../../targets/typescript/client.ts";
import { clientVariables, findClientKey, withClientKeys } from "../../targets/typescript/keys.ts";
import { printShape } from "../../targets/typescript/shapes.ts";
import type { Cursor } from "./cursor.ts";
import type { Part } from "./markup.ts";
import type { Column, Relation } from "./relations.ts";
import type { Subject } from "./subject.ts";
import { MODIFIER_MEANINGS, SCOPE_MEANINGS } from "./vocabulary.ts";

const typescript = (code: string): Part => ({ language: "typescript", code });
const sql = (code: string): Part => ({ language: "sql", code });
const squeal = (code: string): Part => ({ language: "squeal", code });

/** As the generated client has it. */
function typeOf(shape: Shape, direction: "input" | "output", { config }: Cursor): string {
  const { types: conversions = {}, case: keyCase } = config?.settings.client ?? {};
  const renamed = direction === "output" ? withClientKeys(shape, keyCase) : shape;
  return printShape(renamed, { direction, conversions }).type;
}

export function printDeclaration(declaration: VariableDeclaration): string {
  const { name, type, optional, default: fallback } = declaration;
  return `#${name}${type ? ` ${printType(type)}` : optional ? "?" : ""}${printNullRule(declaration)}${fallback ? ` = ${fallback.text}` : ""}`;
}

export const columnType = ({ type, nullable }: ColumnOutline): string =>
  `${type}${nullable ? "" : " NOT NULL"}`;

function printColumn(column: ColumnOutline): string {
  const fallback =
    column.default === "identity"
      ? " IDENTITY"
      : column.default
        ? ` DEFAULT ${column.default}`
        : "";
  return `${column.written} ${columnType(column)}${fallback}`;
}

function describeTable({ kind, written, columns, constraints, comment, secured }: Table): Part[] {
  const isIndex = (definition: string): boolean => definition.startsWith("CREATE ");
  const lines = [...columns.map(printColumn), ...constraints.filter((one) => !isIndex(one))];
  const table = `${kind.toUpperCase()} ${written} (\n  ${lines.join(",\n  ")}\n)`;
  return [
    sql([table, ...constraints.filter(isIndex)].join("\n")),
    comment ?? "",
    secured ? "Row-level security is on." : "",
  ];
}

function describeRelation({ table, written, columns }: Relation): Part[] {
  return table
    ? describeTable(table)
    : [sql(`${written} (${columns.map((column) => column.written).join(", ")})`)];
}

function describeOrigin({ origin }: Column): Part[] {
  return origin
    ? [sql(`${origin.table.written}.${printColumn(origin.column)}`), origin.column.comment ?? ""]
    : [];
}

/** This differs from the table's column after an outer join or a filter. */
function describeResultColumn(key: string | undefined, cursor: Cursor): Part[] {
  const { entry, row } = cursor.compiled ?? {};
  const column = entry?.columns?.find(({ name }) => isSameName(cursor.dialect, name, key));
  if (!entry || !row || !column) return [];
  const shape = has(entry, "pluck") ? row : propertyOf(row, column.name);
  const renamed = withClientKeys(row, cursor.config?.settings.client?.case);
  const name = `${propertyKey(findClientKey(renamed, column.name))}${column.optional ? "?" : ""}`;
  return [
    ...(shape ? [typescript(`${name}: ${typeOf(shape, "output", cursor)}`)] : []),
    `In the result: ${column.type}, ${column.nullable ? "may be null" : "never null"}.`,
  ];
}

function describeVariable(name: string, cursor: Cursor): Part[] {
  const declared = cursor.expand().variables.find((one) => one.name === name);
  const provided = cursor.config?.providedVariables.get(name);
  const { variables, entry } = cursor.compiled ?? {};
  const compiled = variables?.find((one) => one.name === name);
  const bound = entry?.parameters?.[name]?.type;
  const parts: Part[] = [];
  if (compiled) {
    parts.push(
      typescript(
        `${name}${compiled.optional ? "?" : ""}: ${typeOf(compiled.shape, "input", cursor)}`,
      ),
    );
  }
  if (declared) parts.push(squeal(printDeclaration(declared)), declared.doc ?? "");
  else if (provided)
    parts.push(`Provided by a scope, as ${printType(provided)}. The caller cannot send it.`);
  return bound ? [...parts, `Bound as ${bound}.`] : parts;
}

export function describeScope(name: string, { config }: Cursor): string {
  const paths = Object.entries(config?.settings.scopes ?? {}).find(([key]) => key === name)?.[1];
  const runs = paths === undefined ? "" : `Runs ${toList(paths).join(", then ")}.`;
  const isReplaced = REPLACEABLE_LINES.some((mark) => mark.name === name) && paths !== undefined;
  return [!isReplaced && SCOPE_MEANINGS.get(name), runs].filter(Boolean).join(" ");
}

function describeFragment({ name, doc, variables, scopes, body }: QuerySyntax): Part[] {
  const header = [
    ...variables.map(printDeclaration),
    ...scopes.map((one) => `@${one.name} ${one.argument}`.trim()),
  ];
  return [
    squeal([`-- name: ${name} :fragment`, ...header, textOf(body).trim()].join("\n")),
    doc.join("\n"),
  ];
}

function printSignature(query: CompiledQuery, cursor: Cursor): string {
  const { entry, row = describeExecResult(query) } = query;
  const hasVariables = query.variables.some(({ provided }) => !provided);
  const variables = hasVariables
    ? `variables: ${typeOf(clientVariables(query, cursor.config?.settings.client?.case), "input", cursor)}`
    : "";
  const result = has(entry, "stream")
    ? "AsyncIterable<Row>"
    : `Promise<${printResultType(query, "Row").type}>`;
  const call = `function ${camelCase(entry.name)}Query(${variables}): ${result}`;
  const rowType =
    has(entry, "exec") || has(entry, "file") ? [] : [`type Row = ${typeOf(row, "output", cursor)}`];
  return [call, ...rowType].join("\n\n");
}

function describeQuery(cursor: Cursor): Part[] {
  const { query, compiled } = cursor;
  if (hasModifier(query, "fragment")) return describeFragment(query);
  if (!compiled) {
    const header = [`-- name: ${query.name}`, ...cursor.expand().variables.map(printDeclaration)];
    return [
      squeal(header.join("\n")),
      query.doc.join("\n"),
      "Its types are known once it compiles.",
    ];
  }
  const { entry } = compiled;
  return [
    typescript(printSignature(compiled, cursor)),
    query.doc.join("\n"),
    `A ${entry.kind}. Scopes: ${scopeLines(entry).join(", ")}.`,
    has(entry, "server") ? "No function is generated for it." : "",
  ];
}

export function describe(subject: Subject, cursor: Cursor): Part[] {
  switch (subject.kind) {
    case "query":
      return describeQuery(cursor);
    case "modifier":
      return [MODIFIER_MEANINGS[subject.name]];
    case "variable":
      return describeVariable(subject.name, cursor);
    case "scope": {
      const meaning = describeScope(subject.name, cursor);
      return meaning
        ? [squeal(BUILT_IN_SCOPES.get(subject.name)?.example ?? `@${subject.name}`), meaning]
        : [];
    }
    case "fragment":
      return describeFragment(subject.fragment);
    case "step": {
      const { step, column } = subject;
      const gives = `The step "${step.name}" gives ${step.columns.map(({ name }) => name).join(", ") || "no columns"}.`;
      return [...(column ? describeOrigin(column) : []), gives];
    }
    case "relation":
      return describeRelation(subject.relation);
    case "column":
      return [
        ...describeResultColumn(subject.resultKey, cursor),
        ...describeOrigin(subject.column),
      ];
  }
}
