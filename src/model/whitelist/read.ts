import { join } from "node:path";
import * as T from "@sinclair/typebox";
import { TypeCompiler } from "@sinclair/typebox/compiler";
import { Failure, messageOf } from "../../base/diagnostics.ts";
import { type ProjectFiles, readSource } from "../../base/files.ts";
import type { SourceFile } from "../../base/source-file.ts";
import { MODIFIERS } from "../../language/header.ts";
import { type Entry, FORMAT, WHITELIST_FILE } from "./entry.ts";

const STORED_MODIFIERS = [...MODIFIERS.filter((name) => name !== "server"), "upload"];

const Column = T.Object({ name: T.String(), type: T.String(), nullable: T.Boolean() });

const StoredEntry = T.Object({
  Query: T.String({ minLength: 1 }),
  hash: T.String({ minLength: 1 }),
  Scope: T.Union([T.String(), T.Array(T.String())]),
  variables: T.Record(T.String(), T.String()),
  format: T.Optional(T.Integer({ minimum: 1 })),
  engine: T.Optional(T.String()),
  name: T.Optional(T.String()),
  kind: T.Optional(T.Union([T.Literal("read"), T.Literal("mutation")])),
  modifiers: T.Optional(T.Array(T.Union(STORED_MODIFIERS.map((name) => T.Literal(name))))),
  routes: T.Optional(T.Array(T.String())),
  columns: T.Optional(T.Array(Column)),
  groups: T.Optional(T.Array(T.Object({ prefix: T.String() }))),
  parameters: T.Optional(
    T.Record(T.String(), T.Object({ schema: T.Object({}), type: T.Optional(T.String()) })),
  ),
});

/**
 * Parses a whitelist. An entry written by hand, with only the first four keys, becomes a mutation.
 * `remedy` says what to do if the file is damaged.
 */
export function parseWhitelist({ path, text }: SourceFile, remedy: string): Entry[] {
  let stored: unknown;
  try {
    stored = JSON.parse(text);
  } catch (error) {
    throw new Failure(`${path} is not valid JSON (${messageOf(error)}). ${remedy}`);
  }
  if (!Array.isArray(stored))
    throw new Failure(`${path} must hold a JSON array of entries. ${remedy}`);
  const checker = TypeCompiler.Compile(StoredEntry);
  return stored.map((entry: Entry, index) => {
    if (entry?.format > FORMAT) {
      throw new Failure(
        `${path} has format ${entry.format}, and this Squeal reads up to ${FORMAT}. Upgrade Squeal.`,
      );
    }
    const fault = checker.Check(entry) ? undefined : checker.Errors(entry).First();
    if (fault)
      throw new Failure(
        `${path}: entry ${index + 1}, at ${fault.path || "its top"}: ${fault.message}. ${remedy}`,
      );
    return {
      ...entry,
      format: entry.format ?? 1,
      name: entry.name ?? entry.hash,
      kind: entry.kind ?? "mutation",
    };
  });
}

export function readWhitelist(root: string, files: ProjectFiles): Entry[] {
  const path = join(root, WHITELIST_FILE);
  if (!files.read(path)) throw new Failure(`There is no ${path}. Run squeal generate first.`);
  return parseWhitelist(readSource(files, path), "Run squeal generate.");
}
