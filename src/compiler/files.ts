import { type Diagnostic, fail, warningAt } from "../base/diagnostics.ts";
import { didYouMean } from "../base/suggest.ts";
import { FILE_FIELDS, type FileField, type FileRules, ownerOf } from "../language/file-type.ts";
import type { VariableDeclaration } from "../language/header.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import { stepName } from "../language/template.ts";
import { type Token, variableName } from "../language/tokens.ts";
import { mayBeFile } from "../language/type-syntax.ts";
import type { CompiledVariable } from "../model/compiled-query.ts";
import { createFileKey } from "../model/file-key.ts";
import type { MergedColumn } from "../model/result-columns.ts";
import type { Variable, Variables } from "../model/variable.ts";
import { builtInType } from "../shapes/declared.ts";
import { compact, type Shape, withNullable } from "../shapes/shape.ts";
import { compileValidator } from "../shapes/validator.ts";
import type { Compiler } from "./compiler.ts";

// File variables and `:file` reads. To the database, `{photo.key}` is a variable of its own.

const FIELD_SHAPES: Record<FileField, Shape> = {
  key: { type: "string" },
  name: { type: "string" },
  type: { type: "string" },
  size: { ...builtInType("int"), minimum: 0 },
};

const FILE_COLUMNS = ["key", "type", "name"];

/** Undefined unless it declares a file. A project's own type that is called `file` is none. */
export async function findFileRules(
  { analyser, config }: Compiler,
  { type }: VariableDeclaration,
): Promise<FileRules | undefined> {
  if (type?.kind === "file") return type.rules;
  if (type?.kind !== "named" || !mayBeFile(type)) return undefined;
  if (config.namedTypes.has(type.name) || (await analyser.resolveType(type.name))) return undefined;
  const toBytes = (bound?: string): number | undefined => (bound ? Number(bound) : undefined);
  return compact({ minBytes: toBytes(type.min), maxBytes: toBytes(type.max) });
}

function checkFile({ name, span, default: fallback }: Variable, query: QuerySyntax): void {
  if (fallback)
    fail(fallback.span, "bad-default", "A file has no default.", "Write file? instead.");
  if (name === "variables") {
    const message = 'A file cannot be called "variables", since an upload\'s JSON has that name.';
    fail(span, "bad-variable", message, "Rename it.");
  }
  if (hasModifier(query, "server")) {
    const hint = "Remove :server. A route file can pass a File to ctx.call.";
    fail(span, "bad-file", "A :server query cannot take a file.", hint);
  }
}

/** A variable for each field of a file that the SQL uses. */
export function resolveFileFields(file: Variable, query: QuerySyntax, body: Token[]): Variable[] {
  checkFile(file, query);
  const { name: owner, optional } = file;
  const step = body.find((token) => token.kind === "step" && stepName(token) === owner);
  if (step) fail(step, "bad-step", `"${owner}" is also the name of a file.`, "Rename the step.");
  const known = FILE_FIELDS.map((field) => `{${owner}.${field}}`);
  const fields = new Map<string, Variable>();
  for (const token of body) {
    const name = variableName(token);
    if (token.kind !== "variable" || ownerOf(name) !== owner || fields.has(name)) continue;
    const field = FILE_FIELDS.find((one) => name === `${owner}.${one}`);
    if (!field) {
      const hint = `Use ${known.join(", ")}.`;
      const message = `SQL cannot see {${name}}: "${owner}" is a file.`;
      fail(
        token,
        "bad-file",
        message,
        name === owner ? hint : didYouMean(`{${name}}`, known, hint),
      );
    }
    const type = { kind: "named", name: field === "size" ? "int" : "string", span: token } as const;
    const declared = withNullable(FIELD_SHAPES[field], optional);
    fields.set(name, { name, span: token, type, optional, provided: false, declared });
  }
  return [...fields.values()];
}

/** Checks each file of a query, once the database has said what its key must fit. */
export function checkFileKeys(
  declared: Variables,
  compiled: CompiledVariable[],
  reads: boolean,
): Diagnostic[] {
  const files = [...declared.values()].filter((variable) => variable.declared?.file);
  return files.flatMap(({ name, span }) => {
    if (reads) {
      const hint = `Store {${name}.key} with an INSERT or an UPDATE.`;
      fail(span, "bad-file", `"${name}" is a file, and this query only reads.`, hint);
    }
    const key = compiled.find((variable) => variable.name === `${name}.key`);
    if (!key) {
      const message = `{${name}.key} is never used, so the file will not be kept.`;
      return warningAt(span, "unused-variable", message, "Store it in a column marked -- @file.");
    }
    const sample = createFileKey();
    const [fault] = compileValidator(key.shape)(sample) ?? [];
    if (!fault) return [];
    const message = `{${key.name}} is text of ${sample.length} characters, which does not fit here.`;
    const hint = `${fault.message}. Store it in a text column.`;
    return fail(declared.get(key.name)?.span ?? span, "variable-type", message, hint);
  });
}

/** A `:file` read gives `key`, and perhaps `type` and `name`, all as text. */
export function checkFileRead(query: QuerySyntax, columns: MergedColumn[], reads: boolean): void {
  const span = query.modifiers.find(({ name }) => name === "file")?.span;
  if (!span) return;
  if (!reads) {
    const message = "A :file query must be a read, and this one writes or locks.";
    fail(span, "bad-modifier", message, "Split it in two.");
  }
  const hint = "Select key, and optionally type and name, as in: SELECT photo_key AS key";
  if (!columns.some(({ entry }) => entry.name === "key" && !entry.optional))
    fail(span, "bad-file", 'A :file query needs a column called "key".', hint);
  for (const { entry, shape, variants } of columns) {
    if (!FILE_COLUMNS.includes(entry.name))
      fail(variants[0].at, "bad-file", `A :file query cannot send "${entry.name}".`, hint);
    if (shape.type !== "string" && shape.type !== "null")
      fail(variants[0].at, "bad-file", `"${entry.name}" must be text.`, "Cast it with ::text.");
  }
}
