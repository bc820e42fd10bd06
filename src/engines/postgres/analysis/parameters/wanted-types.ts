import type { Shape } from "../../../../shapes/shape.ts";
import { naturalType } from "../../dialect/type-names.ts";
import type { PgType } from "../../values/types.ts";
import type { Meeting } from "./occurrences.ts";

// Says which type a variable should have, where Postgres's guess is not the best. For an array,
// every type here is that of its elements.

/** From the narrowest to the widest. */
const NUMBERS = ["int2", "int4", "int8", "float4", "float8", "numeric"];

/** -1 for a type that is no number. */
export const rankOf = (type: string): number => NUMBERS.indexOf(type);
export const isInteger = (type: string): boolean => /^int[248]$/.test(type);
const isFloat = (type: string): boolean => /^float[48]$/.test(type);
export const isPlainText = (type: string): boolean => type === "text" || type === "varchar";

const findWidest = (types: string[]): string | undefined =>
  NUMBERS.findLast((type) => types.includes(type));

/** A type to try for all the occurrences of a variable. */
export interface Wish {
  type: string;
  /** The present type refuses or changes values that it should take, so results may change too. */
  isNeeded: boolean;
}

function wishForNumber(now: string, natural: string | undefined, meetings: Meeting[]): Wish[] {
  const direct = meetings.filter(({ isDirect }) => isDirect);
  const columns = (direct.length > 0 ? direct : meetings).map(({ type }) => type.name);
  if (natural && direct.length === 0) {
    // numeric keeps the digits of the columns around it, where float8 would round them.
    if (natural === "float8" && rankOf(now) < rankOf(natural))
      return ["numeric", "float8"].map((type) => ({ type, isNeeded: true }));
    const losesDigits = isFloat(now) && (natural === "int8" || natural === "numeric");
    if (losesDigits) return [{ type: natural, isNeeded: true }];
  }
  if (!isInteger(now)) return [];

  // A whole number stays one, or `{n} / 2` would mean something else. An untyped int8 takes
  // strings, which a float would refuse.
  const staysWhole = natural ? isInteger(natural) : now === "int8" && !columns.includes("numeric");
  const widest = findWidest(columns) ?? now;
  const ofColumns = staysWhole && !isInteger(widest) ? "int8" : widest;
  const isTooNarrow = natural ? rankOf(now) < rankOf(natural) : direct.length > 0;
  const wishes = [{ type: ofColumns, isNeeded: isTooNarrow && direct.length > 0 }];
  if (natural && direct.length === 0) wishes.push({ type: natural, isNeeded: true });
  return wishes.filter(({ type }) => rankOf(type) > rankOf(now));
}

/**
 * The types that would suit a whole variable better than `now`, from the best. A declared type wins
 * over a guess, and only a column that the variable meets directly may narrow it.
 */
export function wishForVariable(
  now: string,
  declared: Shape | undefined,
  meetings: Meeting[],
): Wish[] {
  const natural = declared && naturalType(declared).replace(/\[\]$/, "");
  if (rankOf(now) >= 0) {
    const numbers = meetings.filter(({ type }) => rankOf(type.name) >= 0);
    return natural && rankOf(natural) < 0 ? [] : wishForNumber(now, natural, numbers);
  }
  const isNarrower = /^(timestamp for timestamptz|name for text)$/.test(`${now} for ${natural}`);
  const isFree = !meetings.some(({ isDirect }) => isDirect);
  return natural && isNarrower && isFree ? [{ type: natural, isNeeded: true }] : [];
}

/**
 * The type of the column that one occurrence meets, if the column would treat a value of the type
 * `now` differently: citext ignores case, 0.1 as a float4 is not 0.1 as a float8, and jsonb
 * reorders the keys that json keeps. `isText` says that the value is text, of which a text column
 * must not get the form that a uuid or a timestamp elsewhere gives it.
 */
export function wishForOccurrence(
  now: PgType,
  meetings: Meeting[],
  isText: boolean,
): string | undefined {
  const differs = ({ type, isDirect, isStored }: Meeting): boolean => {
    if (type === now) return false;
    if (type.isText && now.isText) return !isPlainText(type.name) || !isPlainText(now.name);
    if (!isDirect) return false;
    if (type.isText) return isText && isStored && !now.labels;
    if (type.name === "json") return now.name === "jsonb";
    const isFractional = (name: string): boolean => rankOf(name) >= 0 && !isInteger(name);
    // A float8 that is only compared with a numeric keeps its range.
    const isHarmless = now.name === "float8" && type.name === "numeric" && !isStored;
    return isFractional(type.name) && isFractional(now.name) && !isHarmless;
  };
  const [wanted, other] = new Set(meetings.filter(differs).map(({ type }) => type));
  // One field of `rows(…)` can meet several columns. citext is text to those that are not citext.
  const suitsAll = !wanted?.builtIn || meetings.every(({ type }) => type === wanted);
  return wanted && !other && suitsAll ? wanted.name : undefined;
}
