import type { Literal } from "../../../../language/reader.ts";
import { baseOf, type PgType } from "../../values/types.ts";
import { type TreeNode, typeOf } from "./node.ts";

/** A constant's datum, as Postgres holds it in memory. */
function readDatum(constant: TreeNode): Buffer | undefined {
  const datum = constant.fields.constvalue;
  return datum instanceof Uint8Array ? Buffer.from(datum) : undefined;
}

/**
 * The content of a variable-length datum. A header that does not match means a big-endian server,
 * and no answer.
 */
function readPayload(constant: TreeNode): Buffer | undefined {
  const datum = readDatum(constant);
  if (!datum || datum.length === 0) return undefined;
  if (datum[0] === ((datum.length << 1) | 1)) return datum.subarray(1);
  return datum.length >= 4 && datum.readUInt32LE(0) === datum.length << 2
    ? datum.subarray(4)
    : undefined;
}

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function decode(bytes: Buffer | undefined): string | undefined {
  try {
    return bytes && utf8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** The value of a string, integer, boolean or enum constant. */
export function readLiteral(constant: TreeNode, type: PgType): Exclude<Literal, null> | undefined {
  const datum = readDatum(constant);
  const { builtIn, labels } = baseOf(type);
  if (constant.tag !== "CONST" || !datum) return undefined;
  if (labels) return labels.find((label) => label.oid === datum.readUInt32LE(0))?.label;
  switch (builtIn) {
    case "text":
    case "varchar":
      return decode(readPayload(constant));
    case "unknown":
      return decode(datum.subarray(0, -1));
    case "bool":
      return datum.some((byte) => byte !== 0);
    case "int2":
      return datum.readInt16LE(0);
    case "int4":
      return datum.readInt32LE(0);
    default:
      return undefined;
  }
}

export const isTrue = (node: TreeNode | undefined): boolean =>
  node?.tag === "CONST" && readDatum(node)?.some(Boolean) === true;

const INTEGER_BYTES = new Map([
  [21, 2],
  [23, 4],
  [20, 8],
]);

/** An integer constant, also where Postgres has cast it to another integer type. */
export function readInteger(node: TreeNode | undefined): number | undefined {
  const size = node && INTEGER_BYTES.get(typeOf(node));
  if (!node || !size) return undefined;
  const isCast = /^[12]$/.test(node.text("funcformat"));
  if (isCast) return readInteger(node.list("args")[0]);
  const datum = node.tag === "CONST" ? readDatum(node) : undefined;
  return size === 8 ? datum && Number(datum.readBigInt64LE(0)) : datum?.readIntLE(0, size);
}

export interface ArrayConstant {
  dimensions: number;
  length: number;
  hasNulls: boolean;
}

export function arrayOf(constant: TreeNode): ArrayConstant | undefined {
  const payload = readPayload(constant);
  if (!payload || payload.length < 12) return undefined;
  const dimensions = payload.readInt32LE(0);
  let length = dimensions === 0 ? 0 : 1;
  for (let index = 0; index < dimensions; index++) length *= payload.readInt32LE(12 + 4 * index);
  return { dimensions, length, hasNulls: payload.readInt32LE(4) !== 0 };
}

const EMPTY_JSONB = new Map([
  [0x4000_0000, "[]"],
  [0x2000_0000, "{}"],
]);

/** A json constant's text. Of jsonb's binary form, only the empty array and object are read. */
export function readJsonText(constant: TreeNode, type: PgType): string | undefined {
  const payload = readPayload(constant);
  if (baseOf(type).builtIn === "json") return decode(payload);
  return payload?.length === 4 ? EMPTY_JSONB.get(payload.readUInt32LE(0)) : undefined;
}

/** Postgres keeps an infinity as the least or greatest integer, which for an interval is in its months. */
const INFINITY_AT: Record<string, number> = { date: 0, timestamp: 4, timestamptz: 4, interval: 12 };

export function isFiniteConstant(constant: TreeNode, type: PgType): boolean {
  const offset = INFINITY_AT[baseOf(type).builtIn ?? ""];
  const datum = readDatum(constant);
  if (offset === undefined || !datum || datum.length < offset + 4) return false;
  return Math.abs(datum.readInt32LE(offset)) < 2 ** 31 - 1;
}

/** A `char(n)` constant's text, without the trailing spaces that do not count. */
export const readPaddedText = (constant: TreeNode): string | undefined =>
  constant.tag === "CONST" ? decode(readPayload(constant))?.replace(/ +$/, "") : undefined;
