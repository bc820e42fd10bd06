import type { CellWriter } from "../../../database/codec.ts";
import type { Cell } from "../../../database/connection.ts";
import type { JsonWriter } from "../../../database/json-writer.ts";
import { internal } from "../../../model/request-error.ts";
import type { ColumnEntry } from "../../../model/whitelist/entry.ts";
import { jsonKind } from "../dialect/type-names.ts";
import { textReader } from "./binary.ts";
import { writeBinaryInteger, writeBinaryTimestamp, writeTextTimestamp } from "./direct-json.ts";
import { asSafeNumber, type Encoder, encoderFor } from "./encode.ts";
import { baseOf, type PgType } from "./types.ts";

/** How a column's bytes become JSON. All but `general` skip the step through a string. */
type Route = "general" | "string" | "raw" | "integer" | "boolean" | "timestamp" | "timestamptz";

const ROUTES: Record<string, Route> = {
  int4: "integer",
  bool: "boolean",
  timestamp: "timestamp",
  timestamptz: "timestamptz",
};
const TRUE = Buffer.from("true");
const FALSE = Buffer.from("false");
const LETTER_T = 0x74;

function chooseRoute(declared: PgType, binary: boolean): Route {
  const { builtIn = "", isText, labels } = baseOf(declared);
  if (isText || labels || builtIn === "int8" || builtIn === "uuid") return "string";
  if (builtIn === "jsonb" || builtIn === "int2" || (builtIn === "int4" && !binary)) return "raw";
  return ROUTES[builtIn] ?? "general";
}

/**
 * The encoder for a column that the whitelist describes. A table may have changed under a running
 * server, so this throws unless the value's JSON is still of the promised kind.
 */
function chooseMatchingEncoder(type: PgType, promised: ColumnEntry): Encoder {
  const kinds = promised.type
    .split(" | ")
    .map((name) => (promised.count && name === "int8" ? "number" : jsonKind(name)));
  const wantsNumber = kinds.includes("number") && (promised.count || !kinds.includes("string"));
  if (type.name === "int8" && wantsNumber) return asSafeNumber;
  if (kinds.includes(jsonKind(type.name))) return encoderFor(type);
  throw internal(
    `The column "${promised.name}" is ${type.name}, and the whitelist says ${promised.type}. Run squeal generate.`,
  );
}

export function createCellWriter(
  type: PgType,
  binary: boolean,
  promised: ColumnEntry | undefined,
  mustMatch: boolean,
): CellWriter {
  if (mustMatch && promised)
    return new PostgresCellWriter(type, binary, chooseMatchingEncoder(type, promised));
  const isCount = promised?.count && type.name === "int8";
  return new PostgresCellWriter(type, binary, isCount ? asSafeNumber : encoderFor(type));
}

/**
 * One class serves every type, so that the call for each cell has one target and can be inlined.
 */
class PostgresCellWriter implements CellWriter {
  private readonly route: Route;
  private readonly binary: boolean;
  private readonly readText: (cell: NonNullable<Cell>) => string;
  private readonly encode: Encoder;

  constructor(type: PgType, binary: boolean, encode: Encoder) {
    this.route = encode === asSafeNumber ? "general" : chooseRoute(type, binary);
    this.binary = binary;
    this.readText = textReader(type.oid, binary);
    this.encode = encode;
  }

  write(cell: NonNullable<Cell>, output: JsonWriter): void {
    const { route } = this;
    if (typeof cell === "string") output.text(this.toJson(cell));
    else if (route === "string") output.string(cell);
    else if (route === "integer") writeBinaryInteger(cell, output);
    else if (route === "boolean") output.raw(cell[0] === 1 || cell[0] === LETTER_T ? TRUE : FALSE);
    else if (route === "raw") output.raw(cell);
    else if (route === "general" || !this.tryWriteTimestamp(cell, output))
      output.text(this.toJson(cell));
  }

  private toJson(cell: NonNullable<Cell>): string {
    return this.encode(this.readText(cell));
  }

  private tryWriteTimestamp(cell: Buffer, output: JsonWriter): boolean {
    const zoned = this.route === "timestamptz";
    return this.binary
      ? writeBinaryTimestamp(cell, zoned, output)
      : writeTextTimestamp(cell, zoned, output);
  }
}
