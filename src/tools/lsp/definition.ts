import { resolve } from "node:path";
import { gather, startOf } from "../../base/diagnostics.ts";
import type { Span } from "../../base/source-file.ts";
import { toList } from "../../config/settings.ts";
import { findEngine } from "../../engines/index.ts";
import type { Table } from "../../model/schema.ts";
import { readMigrations } from "../../schema/read.ts";
import type { Cursor } from "./cursor.ts";
import { placeInSchema } from "./schema-places.ts";
import type { Subject } from "./subject.ts";

function inSchema({ config, knowledge }: Cursor, table: Table, column?: string): Span | undefined {
  return (
    config &&
    gather([], () =>
      placeInSchema(
        readMigrations(config, knowledge.files, findEngine(config)),
        findEngine(config),
        table,
        column,
      ),
    )
  );
}

function findDeclaration(name: string, cursor: Cursor): Span | undefined {
  const { config } = cursor;
  const provided = config?.providedVariables.has(name)
    ? config.file.spanAt(["providedVariables", name], "key")
    : undefined;
  return cursor.expand().variables.find((variable) => variable.name === name)?.span ?? provided;
}

/** An entry that is no file, such as the JWT scope, leads to its place in the config. */
function filesOfScope(name: string, { config, knowledge }: Cursor): Span[] {
  const paths = Object.entries(config?.settings.scopes ?? {}).find(([key]) => key === name)?.[1];
  if (!config || paths === undefined) return [];
  return toList(paths).map((written, index) => {
    const path = resolve(config.root, written);
    return knowledge.files.read(path) ? startOf(path) : config.file.spanAt(["scopes", name, index]);
  });
}

function findDefinition(subject: Subject, cursor: Cursor): Span | undefined {
  switch (subject.kind) {
    case "variable":
      return findDeclaration(subject.name, cursor);
    case "fragment":
      return subject.fragment.span;
    case "step":
      return subject.step.marker;
    case "relation":
      return subject.relation.table
        ? inSchema(cursor, subject.relation.table)
        : subject.relation.at;
    case "column": {
      const { origin, at } = subject.column;
      return origin ? inSchema(cursor, origin.table, origin.column.name) : at;
    }
    default:
      return undefined;
  }
}

export function findDefinitions(subject: Subject, cursor: Cursor): Span[] {
  if (subject.kind === "scope") return filesOfScope(subject.name, cursor);
  const span = findDefinition(subject, cursor);
  return span ? [span] : [];
}
