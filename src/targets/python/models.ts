import { pascalCase } from "../../language/names.ts";
import { FORMAT_RULES } from "../../shapes/formats.ts";
import { compact, isAnyJson, isFloat, type Shape, withoutSources } from "../../shapes/shape.ts";
import { claim, snakeCase } from "../names.ts";
import { type DataSyntax, printData } from "../print-data.ts";
import { pythonPattern } from "./pattern.ts";

/**
 * JSON's escapes mean the same in Python, but for a surrogate pair, which JSON.stringify never
 * writes.
 */
export const pythonString = (text: string): string => JSON.stringify(text);

const PYTHON: DataSyntax = {
  key: pythonString,
  scalar: (value) =>
    typeof value === "boolean"
      ? value
        ? "True"
        : "False"
      : value === null
        ? "None"
        : JSON.stringify(value),
  indent: "    ",
};

export const pythonData = (value: unknown): string => printData(value, PYTHON);

export const KEYWORDS: string[] =
  `and as assert async await break class continue def del elif else except finally for
  from global if import in is lambda nonlocal not or pass raise return try while with yield`.split(
    /\s+/,
  );

/** The lower-case names that annotations use, each with its module. */
export const TYPE_NAMES: ReadonlyMap<string, string> = new Map([
  ...["bool", "bytes", "dict", "float", "int", "list", "str"].map(
    (name) => [name, "_builtins"] as const,
  ),
  ...["date", "datetime", "time"].map((name) => [name, "_datetime"] as const),
]);

export const TYPE_IMPORTS = `from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, Literal, NotRequired, TypedDict
from uuid import UUID`;

const OUTPUTS: Record<string, string> = {
  int8: "int",
  numeric: "Decimal",
  uuid: "UUID",
  bytes: "bytes",
  date: "date",
  time: "time",
  timestamp: "datetime",
  timestamptz: "datetime",
};
const INPUTS: Record<string, string> = { ...OUTPUTS, numeric: "Decimal | int", uuid: "UUID | str" };

export function docString(text: string | undefined, margin: string): string[] {
  const escaped = (text ?? "")
    .trim()
    .replace(/["\\]/g, "\\$&")
    .replace(/[^\P{Cc}\n]/gu, " ");
  return escaped ? [`${margin}"""${escaped.replace(/\n(?=.)/g, `\n${margin}`)}"""`] : [];
}

/** Each pattern that a string must match, with the words for one that does not. */
function textRules({ format, pattern }: Shape): object {
  const own =
    pattern === undefined ? undefined : { pattern, expected: `text that matches ${pattern}` };
  const rules = [format && FORMAT_RULES[format], own].flatMap((rule) => rule ?? []);
  return rules.length > 0
    ? { rules: rules.map((rule) => [pythonPattern(rule.pattern), rule.expected]) }
    : {};
}

interface Place {
  /** For a class that this shape needs. */
  name: string;
  input: boolean;
  inJson?: boolean;
  /** The attributes of the class around it, which hide the types of the same names. */
  hidden?: ReadonlySet<string>;
}

/** A shape as an annotation, and as the data by which the runtime converts it. */
export interface Described {
  type: string;
  data: object;
}

export interface Field extends Described {
  key: string;
  attribute: string;
  optional: boolean;
  doc?: string;
}

/** Gathers the classes that shapes call for: a dataclass for a row, and a TypedDict inside JSON. */
export class Models {
  readonly definitions = new Map<string, string>();
  private readonly taken = new Set(
    `${TYPE_IMPORTS} Client JsonValue SquealError Unset UNSET Connection AsyncConnection None True False`.split(
      /\W+/,
    ),
  );

  describe(shape: Shape, outer: Place): Described {
    const place = { ...outer, inJson: outer.inJson || shape.json };
    const { type, data } = this.present(shape, place);
    const { description: _, orNumber: __, ...rest } = withoutSources(shape);
    return {
      type: shape.nullable && !isAnyJson(shape) ? `${type} | None` : type,
      data: { ...rest, ...data },
    };
  }

  /** Attribute names avoid `reserved`. */
  fields(
    { properties = {}, required = [] }: Shape,
    place: Place,
    reserved: string[] = [],
  ): Field[] {
    const taken = new Set([...KEYWORDS, ...reserved]);
    const attributes = Object.keys(properties).map((key) => claim(snakeCase(key), taken));
    return Object.entries(properties).map(([key, shape], index) => {
      const hidden = place.hidden && new Set(attributes);
      const own = this.describe(shape, { ...place, name: place.name + pascalCase(key), hidden });
      return {
        ...own,
        key,
        attribute: attributes[index] ?? "",
        optional: !required.includes(key),
        doc: shape.description,
      };
    });
  }

  private present(shape: Shape, place: Place): Described {
    const { input, inJson, hidden } = place;
    const visible = (type: string): string =>
      type.replace(/\w+/g, (name) =>
        hidden?.has(name) ? `${TYPE_NAMES.get(name)}.${name}` : name,
      );
    const simple = (type: string): Described => ({ type: visible(type), data: {} });
    const unionOf = (members: Described[]): string =>
      [...new Set(members.map(({ type }) => type))].join(" | ");
    if (shape.file) return { type: "_files.File", data: {} };
    if (shape.anyOf) {
      const members = shape.anyOf.map((member) => this.describe(member, place));
      return { type: unionOf(members), data: { anyOf: members.map(({ data }) => data) } };
    }
    // Literal cannot hold a float.
    if (shape.enum?.every((value) => typeof value !== "number" || Number.isInteger(value)))
      return { type: `Literal[${shape.enum.map(PYTHON.scalar).join(", ")}]`, data: {} };
    switch (shape.type) {
      case "string": {
        const own = inJson ? undefined : (input ? INPUTS : OUTPUTS)[shape.format ?? ""];
        return {
          ...simple(own ?? "str"),
          data: input && (!own || shape.format === "uuid") ? textRules(shape) : {},
        };
      }
      case "integer":
        return simple("int");
      case "number":
        return simple(isFloat(shape) && !inJson ? "float" : "float | Decimal");
      case "boolean":
        return simple("bool");
      case "null":
        return simple("None");
      case "array": {
        const members = (shape.prefixItems ?? [shape.items ?? {}]).map((item) =>
          this.describe(item, place),
        );
        const data = shape.prefixItems
          ? { prefixItems: members.map((one) => one.data) }
          : { items: members[0]?.data };
        return {
          type: `${input ? "Sequence" : visible("list")}[${unionOf(members) || "JsonValue"}]`,
          data,
        };
      }
      case "object": {
        if (!shape.additionalProperties)
          return inJson ? this.typedDict(shape, place) : this.dataclass(shape, place);
        const others = this.describe(shape.additionalProperties, place);
        const values = Object.keys(shape.properties ?? {}).length > 0 ? "JsonValue" : others.type;
        const properties = Object.fromEntries(
          this.fields(shape, place).map(({ key, data }) => [key, data]),
        );
        return {
          type: `${visible("dict")}[${visible("str")}, ${values}]`,
          data: { properties, additionalProperties: others.data },
        };
      }
      default:
        return simple("JsonValue");
    }
  }

  private typedDict(shape: Shape, place: Place): Described {
    const name = claim(place.name, this.taken);
    const fields = this.fields(shape, { ...place, hidden: undefined });
    const members = fields.map(
      ({ key, type, optional }) =>
        `    ${pythonString(key)}: ${optional ? `NotRequired[${type}]` : type},\n`,
    );
    this.definitions.set(
      name,
      `${name} = TypedDict(${pythonString(name)}, {\n${members.join("")}})`,
    );
    return {
      type: name,
      data: { properties: Object.fromEntries(fields.map(({ key, data }) => [key, data])) },
    };
  }

  private dataclass(shape: Shape, place: Place): Described {
    const model = claim(place.name, this.taken);
    const fields = this.fields(shape, { ...place, hidden: new Set() });
    const lines = fields.flatMap(({ attribute, type, optional, doc }) => [
      `    ${attribute}: ${type}${optional ? " | Unset = UNSET" : ""}`,
      ...docString(doc, "    "),
    ]);
    const head = `@dataclass(frozen=True, kw_only=True, slots=True)\nclass ${model}:`;
    this.definitions.set(model, `${head}\n${lines.join("\n") || "    pass"}`);
    const properties = Object.fromEntries(
      fields.map(({ key, attribute, data }) => [key, compact({ attribute, ...data })]),
    );
    return { type: model, data: { model, properties } };
  }
}
