import type { Value } from "../../database/lender.ts";
import { asSafeNumber, encoderFor } from "../../engines/postgres/values/encode.ts";
import type { CellFormat } from "../engine.ts";

const isUsualDate = (value: Value): value is string =>
  typeof value === "string" && value[4] === "-";

export const cells: CellFormat = {
  createEncoder(column) {
    const encode = column.count ? asSafeNumber : encoderFor(column);
    return (value) => (typeof value === "string" ? encode(value) : String(value));
  },

  findShortcut(column, type, general) {
    if (column.element || column.fields) return undefined;
    switch (`${column.builtIn ?? "text"} ${type}`) {
      case "bool boolean":
        return (value) => (typeof value === "boolean" ? value : general(value));
      case "int2 integer":
      case "int4 integer":
        return (value) => (typeof value === "number" ? value : general(value));
      case "timestamptz string":
        return (value) =>
          isUsualDate(value) && value.endsWith("+00")
            ? `${value.slice(0, 10)}T${value.slice(11, -3)}Z`
            : general(value);
      case "text string":
      case "uuid string":
      case "int8 string":
      case "numeric string":
        return (value) => (typeof value === "string" ? value : general(value));
      default:
        return undefined;
    }
  },
};
