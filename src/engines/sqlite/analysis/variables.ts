import { fail } from "../../../base/diagnostics.ts";
import type { SlotAnalysis, VariableUse } from "../../../database/analyser.ts";
import { ownerOf } from "../../../language/file-type.ts";
import type { Binding, Slot } from "../../../language/render.ts";
import type { Variables } from "../../../model/variable.ts";
import { MEETINGS, type Meeting } from "../../../relational/parameters.ts";
import type { Occurrence } from "../../../relational/statement.ts";
import { ONLY_NULL, UNKNOWN, type Value } from "../../../relational/value.ts";
import { compact, propertyOf, type Shape } from "../../../shapes/shape.ts";
import { naturalType } from "../values/types.ts";
import {
  describeInput,
  describeStorable,
  describeValue,
  findNumberType,
  isNumeric,
} from "./types.ts";

/** One occurrence of a variable, with what it meets, the strongest evidence first. */
export interface Use extends Occurrence {
  meetings: Meeting[];
}

const byStrength = (left: Meeting, right: Meeting): number =>
  MEETINGS.indexOf(left.how) - MEETINGS.indexOf(right.how);

function findMetType({ how, value }: Meeting): string {
  if (how === "arithmetic") return findNumberType([value]);
  const isTextColumn = value.type === "decimal" && value.origin && value.embedding === "unknown";
  return isTextColumn && how === "stored" ? "text" : value.type;
}

const isTime = (type: string): boolean => /^(date|time)/.test(type);

const isComparison = ({ how }: Meeting): boolean => how === "equality" || how === "order";

/** The declared types that a column of each type holds as they are, though it reads them as its own. */
const ALSO_STORES: Record<string, RegExp> = {
  integer: /^boolean$/,
  text: /^(json|integer|.*\[\])$/,
  any: /./,
};

/** Decides the type that each variable is bound as. SQLite has no opinion on that. */
export class VariableTypes {
  private readonly variables: Variables;
  /** What the SQL says of each slot, by `variable` or `variable field`. */
  private readonly met = new Map<string, string>();
  /** The slots whose items meet that type. */
  private readonly lists = new Set<string>();
  private readonly steps = new Map<string, string>();
  /** Once set, a variable that nothing gives a type is a string or a number. */
  isSettled = false;

  constructor(variables: Variables) {
    this.variables = variables;
  }

  /** Takes a type for each variable that has none yet. Returns whether any got one. */
  learn(uses: Use[]): boolean {
    const { size } = this.met;
    for (const [key, own] of Map.groupBy(uses, ({ variable, field }) => `${variable} ${field}`)) {
      const [best] = own
        .flatMap(({ meetings }) => meetings)
        .filter((one) => findMetType(one) !== "any")
        .sort(byStrength);
      const isList = best?.isList || own.some(({ isItem }) => isItem);
      if (isList) this.lists.add(key);
      if (best && !this.met.has(key)) this.met.set(key, findMetType(best));
    }
    return this.met.size > size;
  }

  /** Returns false if another variant has given the reference another type. */
  bindStep(name: string, type: string): boolean {
    const known = this.steps.get(name) ?? type;
    this.steps.set(name, type);
    return known === type;
  }

  forgetSteps(): void {
    this.steps.clear();
  }

  findBinding(name: string, uses: Use[] = []): Binding {
    const { fields, isStored } = this.variables.get(name) ?? {};
    if (!fields) {
      const type = this.steps.get(name) ?? this.findType({ variable: name });
      const own = uses.filter(({ variable }) => variable === name);
      const isText = type === "decimal" || this.variables.get(name)?.declared?.format === "numeric";
      return compact({ type, useTypes: isText ? findNumberUses(own) : undefined });
    }
    if (isStored) return { fields };
    return {
      fields: fields.map((one) => ({
        ...one,
        type: this.findType({ variable: name, field: one.name }) ?? one.type,
      })),
    };
  }

  /** What validation guarantees of an occurrence. `notNull` has the variables that its variant has tested. */
  describe(occurrence: Occurrence, notNull: ReadonlySet<string>): Value {
    const { variable: name, field, isItem } = occurrence;
    const [type, declared] = [this.findType(occurrence), this.findDeclared(occurrence)];
    if (type === undefined) return ONLY_NULL;
    if (isItem) return describeBound(type.replace(/\[\]$/, ""), declared?.items);
    const value = describeBound(type, declared);
    if (field !== undefined) return value;
    const allowsNull = this.variables.get(name)?.optional !== false || declared?.nullable === true;
    return { ...value, nullable: allowsNull && !notNull.has(ownerOf(name)) };
  }

  /** Throws a `Problem` at a comparison that SQLite accepts, and that no value could satisfy. */
  checkComparisons(uses: Use[]): void {
    for (const use of uses) {
      const type = this.findType(use) ?? "";
      const direct = use.meetings.filter((one) => isComparison(one) && !one.isList);
      const other = direct[0]?.value.type ?? "any";
      const { text } = use.token;
      if (type.endsWith("[]") && !use.isItem && !/^(json|any)$/.test(other))
        fail(
          use.token,
          "variable-type",
          `${text} is a list, and is compared with one value.`,
          `Write IN (${text}).`,
        );
      if (isTime(type) && isNumeric(other)) {
        const message = `${text} is sent as text, and is compared with a number.`;
        fail(
          use.token,
          "variable-type",
          message,
          `For seconds since 1970, write unixepoch(${text}).`,
        );
      }
    }
  }

  describeSlot(slot: Slot, all: Use[]): SlotAnalysis {
    const uses = all.filter(
      ({ variable, field }) => variable === slot.variable && field === slot.field,
    );
    const type = this.findType(slot) ?? "any";
    const declared = this.findDeclared(slot);
    // A plain `number` stays one, and does not take "NaN", which SQLite would store as NULL.
    const shape =
      declared && naturalType(declared) === type && !/^(integer|bigint)/.test(type)
        ? declared
        : describeInput(type);
    const columns = uses.map(findColumns);
    const [first] = columns;
    const isAlike = first && columns.every((one) => one?.isList === first.isList);
    return {
      shape,
      uses: uses.flatMap((use) => toVariableUses(use, type)),
      standsFor: isAlike
        ? { ...first, copies: [...new Set(columns.flatMap((one) => one?.copies ?? []))] }
        : undefined,
    };
  }

  private findDeclared({ variable, field }: Slot): Shape | undefined {
    const declared = this.variables.get(variable)?.declared;
    return field === undefined ? declared : propertyOf(declared?.items ?? {}, field);
  }

  private findType(slot: Slot): string | undefined {
    const { namedType, namedFields, fields, isStored } = this.variables.get(slot.variable) ?? {};
    const field = fields?.find(({ name }) => name === slot.field);
    if (field && (isStored || namedFields?.includes(field.name))) return field.type;
    if (!field && namedType) return namedType;
    const key = `${slot.variable} ${slot.field}`;
    const declared = this.findDeclared(slot);
    const met = this.met.get(key) ?? (this.isSettled ? "any" : undefined);
    if (!declared) return met && this.lists.has(key) ? `${met}[]` : met;
    const natural = naturalType(declared);
    const [own = ""] = natural.split("[");
    const { format, enum: labels } = declared.items ?? declared;
    // A plain string that meets a date must be bound in the form in which dates are stored.
    const isForTime = own === "text" && !format && !labels && isTime(met ?? "");
    // A TEXT column keeps every digit of a decimal.
    const adopts = isForTime || (own === "decimal" && met === "text");
    return adopts ? natural.replace(own, met ?? "") : natural;
  }
}

/**
 * A decimal is bound as text, which only a column's affinity turns into a number. Any text is
 * greater than `sum(price)`, so where it meets such an expression it is bound as a float.
 */
function findNumberUses(uses: Use[]): Binding["useTypes"] {
  const needsNumber = (meeting: Meeting): boolean =>
    isComparison(meeting) && isNumeric(meeting.value.type) && !meeting.value.origin;
  const numbers = uses
    .filter(({ meetings, isItem }) => !isItem && meetings.some(needsNumber))
    .flatMap(({ token }) => token.occurrence ?? []);
  return numbers.length > 0
    ? Object.fromEntries(numbers.map((number) => [number, "real"]))
    : undefined;
}

function describeBound(type: string, declared: Shape | undefined): Value {
  const nullable = declared?.nullable === true;
  if (type === "json" || type.endsWith("[]")) {
    const itemType =
      type === "json" ? declared?.items && naturalType(declared.items) : type.slice(0, -2);
    const isPlain = /^(text|integer|real|boolean|uuid)$/.test(itemType ?? "");
    const element = isPlain ? describeBound(itemType ?? "", declared?.items) : UNKNOWN;
    return { type: "json", nullable, element };
  }
  // A decimal is bound as text.
  return {
    type,
    nullable,
    literals: declared?.enum,
    embedding: type === "decimal" ? "unknown" : undefined,
  };
}

function findColumns({ meetings, isItem }: Use): SlotAnalysis["standsFor"] {
  const direct = meetings.filter(({ how }) => how === "stored" || how === "equality");
  const copies = direct.flatMap(({ value }) => value.copies ?? []);
  return copies.length > 0
    ? { copies, isList: isItem || direct.some(({ isList }) => isList) }
    : undefined;
}

function toVariableUses({ meetings, isItem }: Use, type: string): VariableUse[] {
  const wrap = (shape: Shape, { isList }: Meeting): Shape =>
    isList || isItem ? { type: "array", items: { ...shape, nullable: true } } : shape;
  const stores = meetings.flatMap((meeting): VariableUse[] => {
    const { assignment, value, isList } = meeting;
    if (!assignment || (isList && !type.endsWith("[]"))) return [];
    const isPlain = !value.literals && !value.declared;
    const own = isList ? type.slice(0, -2) : type;
    const isChecked = value.type !== "real" || own !== "real";
    if (isPlain && (ALSO_STORES[value.type]?.test(own) || !isChecked)) return [{ kind: "other" }];
    // A boolean is 0 or 1, as `CHECK (done IN (0, 1))` asks.
    if (own === "boolean" && value.type === "integer") return [{ kind: "other" }];
    return [
      {
        kind: "stored",
        column: assignment.column.name,
        shape: wrap(describeStorable(value), meeting),
      },
    ];
  });
  if (stores.length > 0) return stores;
  const compared = meetings.find(({ how }) => how === "equality");
  const { column } = compared?.value.origin ?? {};
  if (!compared || !column?.value.literals || type.replace("[]", "") !== column.value.type)
    return [{ kind: "other" }];
  const labels = describeValue({
    type: column.value.type,
    nullable: false,
    literals: column.value.literals,
  });
  return [{ kind: "compared", column: column.name, shape: wrap(labels, compared) }];
}
