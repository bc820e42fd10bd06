import type { FunctionRule, Semantics } from "../../../relational/catalog.ts";
import { merge, UNKNOWN, type Value } from "../../../relational/value.ts";
import {
  buildArray,
  buildObject,
  extractJson,
  extractValue,
  gatherArray,
  gatherObject,
  marked,
  parseJson,
  quoteJson,
} from "./json.ts";
import { cast, findNumberType, isNumeric, isTextual, unify } from "./types.ts";

// SQLite's functions and operators. A test calls each with awkward values, and checks its rule.

type Returns = FunctionRule["returns"];
type Takes = FunctionRule["takes"];

/** It gives NULL for a NULL argument, and for no other. */
const strict = (returns: Returns, takes?: Takes): FunctionRule => ({
  returns,
  takes,
  isStrict: true,
  givesNull: "fromNull",
});
/** It gives NULL for a NULL argument, and for some others. */
const partial = (returns: Returns, takes?: Takes): FunctionRule => ({
  ...strict(returns, takes),
  givesNull: "sometimes",
});
/** It can give NULL only for a NULL argument, and need not then. */
const lenient = (returns: Returns, takes?: Takes): FunctionRule => ({
  returns,
  takes,
  givesNull: "fromNull",
});
const never = (returns: Returns, takes?: Takes): FunctionRule => ({
  returns,
  takes,
  givesNull: "never",
});
const sometimes = (returns: Returns, takes?: Takes): FunctionRule => ({
  returns,
  takes,
  givesNull: "sometimes",
});

const ofType = (type: string): Value => ({ type, nullable: true });
const first = ([value = UNKNOWN]: Value[]): Value => value;
const anyOf = (args: Value[]): Value => merge(semantics, args);
const number = (args: Value[]): Value => ofType(findNumberType(args));
const bits = (args: Value[]): Value =>
  ofType(args.every(({ type }) => /^(integer|boolean)$/.test(type)) ? "integer" : "bigint");
const hasNull = (args: Value[]): boolean => args.some(({ nullable }) => nullable);
const mayBeBlob = (value: Value | undefined): boolean =>
  !value || !(isTextual(value.type) || isNumeric(value.type));
/** The math functions give NULL for text that is no number. */
const mayNotBeNumber = (args: Value[]): boolean =>
  args.some(({ type, nullable }) => nullable || !isNumeric(type));

/** Division by zero gives NULL, and `%` first cuts its operands to integers. */
function mayDivideByZero(args: Value[], smallest: number): boolean {
  const isSafe = args[1]?.literals?.every(
    (one) => typeof one === "number" && Math.abs(one) >= smallest,
  );
  return hasNull(args) || !isSafe;
}

const MODIFIER =
  /^([+-]?\d{1,3} (second|minute|hour|day|month|year)s?|start of (day|month|year)|weekday [0-6]|localtime|utc|subsec(ond)?)$/;

/** A date function gives NULL for anything that it cannot read, so only `'now'` is certain. */
function mayBeNoDate([time, ...modifiers]: Value[]): boolean {
  const matches = ({ nullable, literals }: Value, pattern: RegExp): boolean =>
    !nullable && literals?.every((one) => pattern.test(String(one))) === true;
  const isNow = !time || matches(time, /^now$/) || (time.declared === NOW && !time.nullable);
  return !isNow || modifiers.length > 2 || !modifiers.every((one) => matches(one, MODIFIER));
}

/** Tells CURRENT_TIMESTAMP from a stored time, which may be any text. */
const NOW: Value["declared"] = { type: "string", format: "timestamp" };

const isKnownFormat = (format: Value | undefined): boolean =>
  format?.nullable === false &&
  format.literals?.every((one) => /^([^%]|%[deFfGgHIjJklmMpPRsSTuUVwWY%])+$/.test(String(one))) ===
    true;

const dated = (returns: Returns): FunctionRule => ({
  ...partial(returns, [undefined, "text"]),
  givesNull: mayBeNoDate,
});

/** `unixepoch('subsec')` has a fraction. */
const epoch = (args: Value[]): Value => {
  const mayHaveFraction = ({ literals, type }: Value, index: number): boolean =>
    literals ? literals.some((one) => /subsec/i.test(String(one))) : index > 0 && !isNumeric(type);
  return ofType(args.some(mayHaveFraction) ? "real" : "integer");
};

const SCALARS: [names: string, rule: FunctionRule][] = [
  // Operators. A test gives 0 or 1, which the server writes as a boolean.
  ["=, <>", { ...strict("boolean"), relates: "equality" }],
  ["<, <=, >, >=", { ...strict("boolean"), relates: "order" }],
  ["in", { ...lenient("boolean"), relates: "equality" }],
  ["between", { ...lenient("boolean"), relates: "order" }],
  ["is", { ...never("boolean"), relates: "equality" }],
  ["is null", never("boolean")],
  ["and, or", lenient("boolean", ["boolean"])],
  ["not", strict("boolean", ["boolean"])],
  ["like, glob", { ...strict("boolean", ["text"]), isStrict: false }],
  ["like/2, glob/2", strict("boolean", ["text"])],
  ["match, regexp", sometimes("boolean", ["text"])],
  ["+, -, *", { ...strict(number), relates: "arithmetic" }],
  [
    "/",
    {
      ...strict(number),
      relates: "arithmetic",
      givesNull: (args) => mayDivideByZero(args, Number.MIN_VALUE),
    },
  ],
  [
    "%",
    { ...strict(number), relates: "arithmetic", givesNull: (args) => mayDivideByZero(args, 1) },
  ],
  ["negate, abs", { ...strict(number), relates: "arithmetic" }],
  ["&, |, <<, >>, ~", strict(bits, ["integer"])],
  ["||", { ...strict("text", ["text"]), keepsText: true }],
  ["cast", { ...strict(cast), keepsText: true }],
  ["row", lenient("any")],
  ["case", { ...sometimes("any"), keepsText: true }],
  ["identity, collate, likely, unlikely", { ...strict(first), passes: "first" }],
  ["likelihood", { ...lenient(first), passes: "first" }],
  ["coalesce", { ...lenient(anyOf), passes: "all", relates: "choice" }],
  ["min, max", { ...strict(anyOf), passes: "all", relates: "choice" }],
  ["nullif", { ...sometimes(first), passes: "first", relates: "choice" }],

  // Text and bytes.
  ["lower, upper, trim, ltrim, rtrim, unistr", strict("text", ["text"])],
  ["length, octet_length, instr", strict("integer", ["text"])],
  [
    "replace",
    lenient(
      ([text]) => ({
        ...ofType("text"),
        embedding: text?.type === "text" ? text.embedding : "unknown",
      }),
      ["text"],
    ),
  ],
  [
    "substr, substring",
    {
      ...strict(
        ([text]) =>
          ofType(
            text?.type === "blob"
              ? "blob"
              : mayBeBlob(text) && text?.type !== "json"
                ? "any"
                : "text",
          ),
        ["text", "integer"],
      ),
      // A part of an empty blob is NULL.
      givesNull: (args) => hasNull(args) || mayBeBlob(args[0]),
    },
  ],
  ["concat", { ...never("text", ["text"]), keepsText: true }],
  [
    "concat_ws",
    {
      ...never("text", ["text"]),
      keepsText: true,
      givesNull: ([separator]) => separator?.nullable !== false,
    },
  ],
  [
    "format, printf",
    {
      ...sometimes("text", ["text", undefined]),
      keepsText: true,
      givesNull: ([format]) =>
        format?.nullable !== false ||
        !format.literals?.every((one) => /^([^%]|%[-+ #!,\d.]*[difegsxXoqQ%])+$/.test(String(one))),
    },
  ],
  ["hex, quote, unistr_quote, typeof, sqlite_version, sqlite_source_id", never("text")],
  ["char", never("text", ["integer"])],
  ["unicode", partial("integer", ["text"])],
  ["unhex", partial("blob", ["text"])],
  ["zeroblob", never("blob", ["integer"])],
  ["randomblob", { ...never("blob", ["integer"]), isVolatile: true }],

  // Numbers.
  ["random", { ...never("bigint"), isVolatile: true }],
  ["changes, total_changes, last_insert_rowid", { ...never("integer"), isVolatile: true }],
  ["round", strict("real", ["real", "integer"])],
  ["sign", { ...strict("integer", ["real"]), givesNull: mayNotBeNumber }],
  ["ceil, ceiling, floor, trunc", { ...strict(number, ["real"]), givesNull: mayNotBeNumber }],
  [
    "exp, atan, atan2, sinh, cosh, tanh, asinh, degrees, radians, sin, cos, tan",
    { ...strict("real", ["real"]), givesNull: mayNotBeNumber },
  ],
  [
    "acos, acosh, asin, atanh, ln, log, log2, log10, mod, pow, power, sqrt",
    partial("real", ["real"]),
  ],
  ["pi", never("real")],

  // Dates. The functions' results stay text, since their years can be negative.
  ["current_date", never("date")],
  ["current_time", never("time")],
  ["current_timestamp", never(() => ({ ...ofType("timestamp"), declared: NOW }))],
  ["date, time, datetime", dated("text")],
  ["julianday", dated("real")],
  ["unixepoch", dated(epoch)],
  [
    "strftime",
    {
      ...partial("text", ["text", undefined, "text"]),
      givesNull: ([format, ...rest]) => !isKnownFormat(format) || mayBeNoDate(rest),
    },
  ],
  ["timediff", partial("text")],

  // JSON.
  ["json", { ...strict(parseJson, ["json"]), keepsText: true }],
  ["json_object", { ...never(buildObject), keepsText: true }],
  ["json_array", { ...never(buildArray), keepsText: true }],
  ["json_quote", { ...never(quoteJson), keepsText: true }],
  [
    "json_set, json_insert, json_replace, json_array_insert",
    {
      ...lenient(() => marked(), ["json", "text", undefined]),
      givesNull: ([json]) => json?.nullable !== false,
      keepsText: true,
    },
  ],
  ["json_patch", { ...strict(() => marked(), ["json"]), keepsText: true }],
  ["json_remove", { ...sometimes(() => marked(), ["json", "text"]), keepsText: true }],
  ["->", { ...partial(extractJson, ["json", "text"]), keepsText: true }],
  ["->>, json_extract/2", { ...partial(extractValue, ["json", "text"]), keepsText: true }],
  ["json_array_length/1", strict("integer", ["json"])],
  ["json_array_length", partial("integer", ["json", "text"])],
  ["json_type/1", strict("text", ["json"])],
  ["json_type", partial("text", ["json", "text"])],
  ["json_valid/1", strict("boolean", ["text"])],
  ["json_error_position", strict("integer", ["text"])],
  ["json_pretty", lenient("text", ["json", "text"])],
  ["jsonb", strict("blob", ["json"])],
  ["jsonb_array, jsonb_object", never("blob")],
  [
    "jsonb_set, jsonb_insert, jsonb_replace, jsonb_patch, jsonb_remove",
    sometimes("blob", ["json", undefined]),
  ],

  // Full-text search. The first argument is the table.
  ["bm25", never("real", [undefined, "real"])],
  ["highlight", sometimes("text", [undefined, "integer", "text"])],
  ["snippet/6", sometimes("text", [undefined, "integer", "text", "text", "text", "integer"])],
  ["snippet, offsets", sometimes("text")],
  ["matchinfo", sometimes("blob")],
];

const AGGREGATES: [names: string, rule: FunctionRule][] = [
  ["count", never("integer")],
  ["sum", lenient(number)],
  ["total", never("real")],
  [
    "avg, median, percentile, percentile_cont, percentile_disc",
    lenient("real", [undefined, "real"]),
  ],
  ["min/1, max/1", { ...lenient(first), passes: "first" }],
  ["group_concat, string_agg", { ...lenient("text", ["text"]), keepsText: true }],
  ["json_group_array", { ...never(gatherArray), keepsText: true }],
  ["json_group_object", { ...never(gatherObject), keepsText: true }],
  ["jsonb_group_array, jsonb_group_object", never("blob")],
  ["geopoly_group_bbox", sometimes("blob")],
];

const WINDOW_FUNCTIONS: [names: string, rule: FunctionRule][] = [
  ["row_number, rank, dense_rank, ntile", never("integer", ["integer"])],
  ["percent_rank, cume_dist", never("real")],
  ["first_value, last_value", { ...lenient(first), passes: "first" }],
  ["nth_value, lag, lead", { ...sometimes(first, [undefined, "integer"]), passes: "first" }],
  [
    "lag/3, lead/3",
    {
      ...sometimes((args) => anyOf(args.toSpliced(1, 1)), [undefined, "integer", undefined]),
      givesNull: hasNull,
    },
  ],
];

function listRules(
  lines: [string, FunctionRule][],
  kind?: FunctionRule["kind"],
): [string, FunctionRule][] {
  return lines.flatMap(([names, rule]) =>
    names.split(", ").map((name): [string, FunctionRule] => [name, { ...rule, kind }]),
  );
}

/** By name. `name/2` is for a call with two arguments, and comes first. */
export const FUNCTIONS: ReadonlyMap<string, FunctionRule> = new Map([
  ...listRules(SCALARS),
  ...listRules(AGGREGATES, "aggregate"),
  ...listRules(WINDOW_FUNCTIONS, "window"),
]);

export const semantics: Semantics = {
  findFunction: (name, count) => FUNCTIONS.get(`${name}/${count}`) ?? FUNCTIONS.get(name),
  unify,
};
