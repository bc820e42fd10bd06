import type { TSchema } from "@sinclair/typebox";
import { TypeCompiler } from "@sinclair/typebox/compiler";
import { decodeResult, mayHaveLongNumber, parseJson } from "../../templates/squeal.client.ts";
import type { Rows, Value } from "../database/lender.ts";
import { nester } from "../database/nest.ts";
import type { PlannedColumn, ServerPlan } from "../model/server-plan.ts";
import type { CellFormat, CellReader } from "./engine.ts";
import { invalidResult } from "./errors.ts";

// A value takes the way that it takes over HTTP, through the server's encoders and the client's
// conversions. The commonest types have a short cut to the same result.

/** What is being read. Its name starts an error's message. */
type Reading = Pick<ServerPlan, "name" | "roundsFractions">;

const UNCHECKED = { options: { validateResults: false } };
const CHECKED = { options: {} };
/** Marks of the schemas whose values the client converts. */
const CONVERTS = /"(Uint8Array|bigint|Date|fromString|expected|renames)"/;

function finisher({ name, roundsFractions }: Reading, result: TSchema): (json: string) => unknown {
  const definition = { name, hash: "", kind: "read", result, roundsFractions } as const;
  const [compiled, converts] = [
    TypeCompiler.Compile(result),
    CONVERTS.test(JSON.stringify(result)),
  ];
  return (json) => {
    const parsed: unknown = parseJson(json);
    const needsClient = converts || mayHaveLongNumber(json);
    const value = needsClient ? decodeResult(definition, parsed, UNCHECKED) : parsed;
    return compiled.Check(value) ? value : decodeResult(definition, parsed, CHECKED);
  };
}

function jsonWriter(
  cells: CellFormat,
  name: string,
  column: PlannedColumn,
): (value: Value) => string {
  const encode = cells.createEncoder(column);
  return (value) => {
    try {
      return encode(value);
    } catch (error) {
      throw invalidResult(`${name}: ${(error as Error).message}`);
    }
  };
}

function cellReader(
  cells: CellFormat,
  reading: Reading,
  column: PlannedColumn,
  schema: TSchema,
): CellReader {
  const [toJson, finish] = [jsonWriter(cells, reading.name, column), finisher(reading, schema)];
  const general: CellReader = (value) =>
    value === null && column.nullable ? null : finish(toJson(value));
  const [present, second, third] = (schema.anyOf ?? [schema]) as [TSchema, ...TSchema[]];
  const isSimple =
    !third && (second?.type ?? "null") === "null" && !("const" in present) && !present.fromString;
  return (isSimple && cells.findShortcut(column, present.type, general)) || general;
}

export function rowsReader(
  cells: CellFormat,
  { name, pluck, groups, roundsFractions }: ServerPlan,
  columns: PlannedColumn[],
  row: TSchema,
): (rows: Rows) => unknown[] {
  const keys = columns.map(({ key }) => key);
  if (groups) {
    const [newNest, finish] = [nester(keys, groups), finisher({ name, roundsFractions }, row)];
    const writers = columns.map((column) => jsonWriter(cells, name, column));
    const flatten = (values: Value[]): string[] =>
      writers.map((write, index) => (values[index] === null ? "" : write(values[index] as Value)));
    return (rows) => {
      const nest = newNest();
      for (const values of Array.from(rows, flatten)) nest.add(values);
      return nest.finish().map(finish);
    };
  }
  const renames = new Map<string, string>(Object.entries(row.renames ?? {}));
  const clientKeys = keys.map((key) => renames.get(key) ?? key);
  const readers = columns.map((column, index) => {
    const key = clientKeys[index] as string;
    const reading = { name: `${name}/${key}`, roundsFractions };
    return cellReader(cells, reading, column, pluck ? row : row.properties[key]);
  });
  // An object literal is several times quicker to build than an object that gains its keys one by
  // one.
  const members = clientKeys.map(
    (key, index) => `${JSON.stringify(key)}: read${index}(row[${index}])`,
  );
  const source = `return (rows) => {
    const list = new Array(rows.length);
    for (let at = 0, row; (row = rows[at]); at++) list[at] = ${pluck ? "read0(row[0])" : `{ ${members} }`};
    return list;
  }`;
  return new Function(...readers.map((_, index) => `read${index}`), source)(...readers);
}
