import type { TextType } from "../../../model/server-plan.ts";
import { baseOf } from "./types.ts";

/** From a value in Postgres's text form to its JSON text. */
export type Encoder = (text: string) => string;

/** The stored type no longer matches the values that arrive. */
export class StaleType extends Error {}

const asIs: Encoder = (text) => text;
const asString: Encoder = (text) => JSON.stringify(text);
const asPlainString: Encoder = (text) => `"${text}"`;
const asFloat: Encoder = (text) => (/[NI]/.test(text) ? `"${text}"` : text);

/** ISO 8601 has a year 0, and writes years outside 0000 to 9999 with a sign and more digits. */
function isoDate(text: string): string {
  if (text[4] === "-" && !text.endsWith("C")) return text;
  const [, digits, rest, era] = /^(\d+)(.*?)( BC)?$/.exec(text) ?? [];
  if (digits === undefined) return text;
  const year = era ? 1 - Number(digits) : Number(digits);
  return `${year === 0 ? "0000" : (year < 0 ? "-" : "+") + String(Math.abs(year)).padStart(6, "0")}${rest}`;
}

const asTimestamptz: Encoder = (text) => {
  const iso = isoDate(text);
  if (iso.endsWith("infinity")) return `"${iso}"`;
  if (!iso.endsWith("+00"))
    throw new Error(
      "A timestamptz did not arrive in UTC. Something changed TimeZone or DateStyle.",
    );
  return `"${iso.slice(0, -3).replace(" ", "T")}Z"`;
};

/**
 * Postgres keeps a json value's own line breaks, which would split a row of a stream. They are
 * never inside a string.
 */
const asJson: Encoder = (text) => text.replace(/[\n\r]/g, " ");

const SCALARS: Record<string, Encoder> = {
  bool: (text) => (text === "t" ? "true" : "false"),
  int2: asIs,
  int4: asIs,
  float4: asFloat,
  float8: asFloat,
  int8: asPlainString,
  numeric: asPlainString,
  uuid: asPlainString,
  json: asJson,
  jsonb: asIs,
  bytea: (text) => `"${Buffer.from(text.slice(2), "hex").toString("base64")}"`,
  date: (text) => `"${isoDate(text)}"`,
  timestamp: (text) => `"${isoDate(text).replace(" ", "T")}"`,
  timestamptz: asTimestamptz,
};

/** An int8 that the generated type calls a number. */
export const asSafeNumber: Encoder = (text) => {
  if (text.length > 15 && !Number.isSafeInteger(Number(text)))
    throw new Error("A count is past 2^53, and cannot be a number.");
  return text;
};

/**
 * Reads the quoted item that starts at `start`. Arrays escape with a backslash; composites also
 * double.
 */
function readQuoted(text: string, start: number): [value: string, end: number] {
  let value = "";
  let from = start + 1;
  for (let at = from; at < text.length; at++) {
    const character = text[at];
    if (character === '"' && text[at + 1] !== '"') return [value + text.slice(from, at), at + 1];
    if (character !== "\\" && character !== '"') continue;
    value += text.slice(from, at);
    from = ++at;
  }
  throw new StaleType("An array or composite ends inside a quoted item.");
}

function readItem(
  text: string,
  start: number,
  enders: string,
): [value: string, end: number, quoted: boolean] {
  if (text[start] === '"') return [...readQuoted(text, start), true];
  let end = start;
  while (end < text.length && !enders.includes(text[end] ?? "")) end++;
  return [text.slice(start, end), end, false];
}

function arrayEncoder(element: TextType): Encoder {
  const encode = encoderFor(element);
  const { delimiter = "," } = element;
  return (text) => {
    let json = "";
    // Lower bounds, as in [0:2]={…}, have no JSON form.
    for (let at = text.indexOf("{"); at < text.length; ) {
      const character = text[at];
      if (character === "{" || character === "}" || character === delimiter) {
        json += character === "{" ? "[" : character === "}" ? "]" : ",";
        at++;
        continue;
      }
      const [item, end, quoted] = readItem(text, at, `}${delimiter}`);
      json += !quoted && item === "NULL" ? "null" : encode(item);
      at = end;
    }
    return json;
  };
}

function compositeEncoder(fields: NonNullable<TextType["fields"]>): Encoder {
  const members = fields.map(({ name, type }) => ({
    key: JSON.stringify(name),
    encode: encoderFor(type),
  }));
  return (text) => {
    let at = 1;
    const pairs = members.map(({ key, encode }) => {
      const [item, end, quoted] = readItem(text, at, ",)");
      at = end + 1;
      return `${key}:${!quoted && item === "" ? "null" : encode(item)}`;
    });
    if (members.length > 0 && at !== text.length)
      throw new StaleType("A composite type has changed its fields.");
    return `{${pairs.join()}}`;
  };
}

export function encoderFor(declared: TextType): Encoder {
  const type = baseOf(declared);
  if (type.element) return arrayEncoder(type.element);
  return type.fields ? compositeEncoder(type.fields) : (SCALARS[type.builtIn ?? ""] ?? asString);
}
