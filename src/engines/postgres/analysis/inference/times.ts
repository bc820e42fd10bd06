import { baseOf } from "../../values/types.ts";
import type { Catalog } from "../catalog.ts";
import type { Value } from "./value.ts";

// Dates, timestamps and intervals can be infinite, and some functions then give NULL.

const MAY_BE_INFINITE = /^(date|timestamp|timestamptz|interval|float[48]|numeric)$/;
/** They give a finite answer, or an error, if all their arguments are finite. */
const KEEPS_FINITE = new RegExp(
  `^(${[
    "now|(transaction|statement|clock)_timestamp",
    "date|timestamp|timestamptz|interval|timezone|date_(trunc|bin)|age|generate_series",
    "make_(date|timestamp|timestamptz|interval)|to_date|to_timestamp",
    "date_(pli|mii)|(date|timestamp|timestamptz)_(pl|mi)_interval|timestamp(tz)?_mi",
    "interval_(pl|mi|um|mul)|mul_d_interval|float8",
  ].join("|")})$`,
);
/** For an infinite timestamp, these fields are infinite. The others are NULL. */
const UNBOUNDED_FIELDS = /^(epoch|julian|year|isoyear|decade|century|millennium)$/i;

const onlyLiteral = (value: Value | undefined): unknown =>
  value?.literals?.length === 1 ? value.literals[0] : undefined;

const findTypeName = (catalog: Catalog, value: Value | undefined): string =>
  baseOf(catalog.types.get(value?.type ?? 0)).builtIn ?? "";

export function isFiniteCall(catalog: Catalog, name: string, args: Value[]): boolean {
  const isFiniteValue = (arg: Value): boolean =>
    arg.finite === true || (arg.type !== 0 && !MAY_BE_INFINITE.test(findTypeName(catalog, arg)));
  return KEEPS_FINITE.test(name) && args.every(isFiniteValue);
}

/** `extract` and `to_char` give NULL only for an infinite value or an empty format. */
export function hasAnswer(catalog: Catalog, name: string, [first, second]: Value[]): boolean {
  const hasFormat = Boolean(onlyLiteral(second));
  if (name === "extract" || name === "date_part") {
    return (
      second?.finite === true ||
      /^time(tz)?$/.test(findTypeName(catalog, second)) ||
      UNBOUNDED_FIELDS.test(String(onlyLiteral(first)))
    );
  }
  if (name === "to_char") {
    const isNumber = /^(int\d|float|numeric)/.test(findTypeName(catalog, first));
    return isNumber || (first?.finite === true && hasFormat);
  }
  return name === "to_number" ? hasFormat : /^time(tz)?$/.test(name) && first?.finite === true;
}
