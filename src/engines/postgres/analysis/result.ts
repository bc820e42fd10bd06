import { requireKeys } from "../../../database/analysis/results.ts";
import type { ColumnName } from "../../../language/result-list.ts";
import type { Statement } from "../../../language/statements.ts";
import type { ColumnSource, ResultColumn } from "../../../model/result-columns.ts";
import { nameColumns } from "../dialect/column-names.ts";
import { baseOf } from "../values/types.ts";
import type { Catalog } from "./catalog.ts";
import { columnShape } from "./column-shape.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { storedValue } from "./inference/tables.ts";
import { converted, unknownValue, type Value } from "./inference/value.ts";
import type { DescribedStatement } from "./parameters/parameter-types.ts";
import { isStoredName } from "./stored-names.ts";
import { findOwnQuery } from "./tree/bind.ts";
import { markWrittenDimensions } from "./tree/written-dimensions.ts";

/** A result column, with all that inference knows of its value. */
export interface InferredColumn
  extends Pick<ResultColumn, "key" | "fromText" | "isForced" | "typeName" | "at"> {
  value: Value;
}

/** The columns of one statement, in the rows where the columns with these keys are not NULL. */
export type InferColumns = (notNull?: string[]) => InferredColumn[];

/** Applies what the column's text says: `"x!"` or `"x?"`, and that `SELECT 1` is any number. */
function applyName(value: Value, { forcedNullable, fromText }: ColumnName): Value {
  const isBareNumber =
    fromText && value.literals?.length === 1 && typeof value.literals[0] === "number";
  return {
    ...value,
    literals: isBareNumber ? undefined : value.literals,
    nullable: forcedNullable ?? value.nullable,
  };
}

/** `parameters` has what validation guarantees of `$1`, `$2` and so on. */
export function prepareColumns(
  catalog: Catalog,
  { tokens }: Statement,
  { columns, queries, rendered }: DescribedStatement,
  parameters: Value[],
): InferColumns {
  const reported = columns.map((column) => column.name);
  const names = nameColumns(tokens, reported).map((name, index): ColumnName => {
    const key = reported[index] ?? "";
    const isStored =
      name.forcedNullable !== undefined && isStoredName(catalog, key, tokens, queries);
    // The hash covers such a key, since earlier versions cut its last character off.
    return isStored ? { key, fromText: true, at: name.at } : { ...name, key: name.key ?? key };
  });
  const keys = requireKeys(names, tokens[0]);
  const query = findOwnQuery(queries);
  if (query) markWrittenDimensions(query, rendered.text);
  const inference = new Inference(catalog, parameters);
  return (notNull = []) => {
    const assumed = notNull.map((key) => keys.indexOf(key)).filter((index) => index >= 0);
    const outputs = query ? inference.outputs(query, TOP, assumed) : [];
    const inferred = outputs.length === columns.length ? outputs : [];
    return columns.map(({ type }, index): InferredColumn => {
      const name = names[index] as ColumnName;
      const found = inferred[index] ?? unknownValue();
      // Postgres reports a domain as the type beneath it.
      const isSameType = baseOf(catalog.types.get(found.type)).oid === type;
      return {
        key: keys[index] ?? "",
        fromText: name.fromText,
        isForced: name.forcedNullable === false,
        typeName: catalog.types.get(type).name,
        value: applyName(isSameType ? found : converted(found, type), name),
        at: name.at ?? tokens[0],
      };
    });
  };
}

function toSource(
  catalog: Catalog,
  { relation, column }: NonNullable<Value["origin"]>,
): ColumnSource {
  // An expression in a unique index has the number 0, and gets a name that no column has.
  const findName = (number: number): string =>
    relation.columns.find((one) => one.number === number)?.name ?? "";
  return {
    table: relation.name,
    column: column.name,
    notNull: column.notNull,
    comment: column.comment,
    uniqueKeys: relation.keys.map((key) => key.map(findName)),
    tableWidth: relation.columns.length,
    isEnum: baseOf(catalog.types.get(column.type)).labels !== undefined,
    describeStored: () => columnShape(catalog, storedValue(catalog, relation, column)),
  };
}

export function toResultColumn(
  catalog: Catalog,
  { value, ...column }: InferredColumn,
): ResultColumn {
  return {
    ...column,
    nullable: value.nullable,
    shape: columnShape(catalog, value),
    bigInteger: column.typeName === "int8" ? value.small || "any" : undefined,
    source: value.origin && toSource(catalog, value.origin),
    unmatched: value.unmatched === true,
  };
}
