import type { CellWriter } from "../../../database/codec.ts";
import { FixedText, type JsonWriter } from "../../../database/json-writer.ts";
import { internal } from "../../../model/request-error.ts";
import type { ColumnEntry } from "../../../model/whitelist/entry.ts";
import { jsonKind } from "../dialect/type-names.ts";
import type { WireScanner } from "../wire/result.ts";
import { asSafeNumber, type Encoder, encoderFor } from "./encode.ts";
import { baseOf, type PgType } from "./types.ts";

/** How a column's bytes become JSON. All but `general` skip the step through a string. */
type Route = "general" | "string" | "raw" | "boolean" | "timestamp" | "timestamptz";

const ROUTES: Record<string, Route> = {
  int2: "raw",
  int4: "raw",
  jsonb: "raw",
  int8: "string",
  numeric: "string",
  uuid: "string",
  bool: "boolean",
  timestamp: "timestamp",
  timestamptz: "timestamptz",
};
const TRUE = new FixedText("true");
const FALSE = new FixedText("false");
const [QUOTE, MINUS, NINE] = [0x22, 0x2d, 0x39];
/** The three bytes of "+00". */
const UTC = 0x2b3030;
const [CAPITAL_T, CAPITAL_Z, SMALL_T] = [0x54, 0x5a, 0x74];
/** Where a timestamp has the first hyphen of its date, and the space after its date. */
const [YEAR_END, DATE_END] = [4, 10];

function chooseRoute(declared: PgType): Route {
  const { builtIn = "", isText, labels } = baseOf(declared);
  return isText || labels ? "string" : (ROUTES[builtIn] ?? "general");
}

/** Returns false, having written nothing, unless the year is 1 to 9999 and any zone is UTC. */
function tryWriteTimestamp(
  source: DataView,
  start: number,
  end: number,
  isZoned: boolean,
  output: JsonWriter,
): boolean {
  const timeEnd = isZoned ? end - "+00".length : end;
  if (source.getUint8(start + YEAR_END) !== MINUS || source.getUint8(end - 1) > NINE) return false;
  if (isZoned && (source.getInt32(end - 4) & 0xffffff) !== UTC) return false;
  const view = output.reserve(timeEnd - start + 3);
  const at = output.length++;
  view.setUint8(at, QUOTE);
  output.raw(source, start, timeEnd);
  view.setUint8(at + 1 + DATE_END, CAPITAL_T);
  if (isZoned) view.setUint8(output.length++, CAPITAL_Z);
  view.setUint8(output.length++, QUOTE);
  return true;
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
  column: number,
  promised: ColumnEntry | undefined,
  mustMatch: boolean,
): CellWriter {
  if (mustMatch && promised)
    return new PostgresCellWriter(type, column, chooseMatchingEncoder(type, promised));
  const isCount = promised?.count && type.name === "int8";
  return new PostgresCellWriter(type, column, isCount ? asSafeNumber : encoderFor(type));
}

/**
 * One class serves every type, so that the call for each cell has one target and can be inlined.
 */
class PostgresCellWriter implements CellWriter {
  private readonly route: Route;
  private readonly column: number;
  private readonly encode: Encoder;

  constructor(type: PgType, column: number, encode: Encoder) {
    this.route = encode === asSafeNumber ? "general" : chooseRoute(type);
    this.column = column;
    this.encode = encode;
  }

  write(row: WireScanner, output: JsonWriter): void {
    const { route, column } = this;
    const { view } = row;
    const start = row.starts[column] as number;
    const end = start + (row.lengths[column] as number);
    if (route === "string") output.string(view, start, end);
    else if (route === "raw") output.raw(view, start, end);
    else if (route === "boolean") output.fixed(view.getUint8(start) === SMALL_T ? TRUE : FALSE);
    else if (
      route === "general" ||
      !tryWriteTimestamp(view, start, end, route === "timestamptz", output)
    )
      output.text(this.encode(row.readText(column)));
  }
}
