import type { MetColumns } from "../../../database/analyser.ts";
import type { RenderedSql, Slot } from "../../../language/render.ts";
import { baseOf } from "../values/types.ts";
import {
  findSourceParameters,
  isImplicitCast,
  isParameter,
  listAssignments,
  operandOf,
} from "./bindings.ts";
import type { Catalog } from "./catalog.ts";
import { Inference, TOP } from "./inference/inference.ts";
import { collect, type TreeNode, typeOf } from "./tree/node.ts";

// Finds the columns that a variable stands for, so that it can take their type in `client.columns`.

/** One occurrence of a variable, with the columns that it meets, if it meets any. */
type Meeting = Slot & { met: MetColumns | undefined };

function withoutImplicitCasts(node: TreeNode | undefined): TreeNode | undefined {
  const isCast = node && (node.tag === "RELABELTYPE" || isImplicitCast(node));
  return isCast ? withoutImplicitCasts(operandOf(node)) : node;
}

export function listMeetings(
  catalog: Catalog,
  { queries, rendered }: { queries: TreeNode[]; rendered: RenderedSql },
): Meeting[] {
  if (rendered.slots.length === 0) return [];
  const found = new Map<TreeNode, MetColumns>();
  const isArray = (type: number): boolean => baseOf(catalog.types.get(type)).element !== undefined;
  const meet = (parameter: TreeNode, copies: string[], columnType: number): void => {
    // A field of rows(…) is bound as an array, but each row has one value of it.
    const isField = rendered.slots[parameter.int("paramid") - 1]?.field !== undefined;
    const isList = !isField && isArray(typeOf(parameter)) && !isArray(columnType);
    found.set(parameter, { copies: [...(found.get(parameter)?.copies ?? []), ...copies], isList });
  };

  for (const { relation, column, value } of listAssignments(catalog, queries)) {
    for (const parameter of findSourceParameters(catalog, value))
      meet(parameter, [`${relation.name}.${column.name}`], column.type);
  }
  const inference = new Inference(catalog, []);
  const isEquality = (node: TreeNode): boolean =>
    node.has("opno") && /(eq|ne)$/.test(catalog.functionAt(node)?.name ?? "");
  for (const comparison of collect(queries, isEquality)) {
    const sides = comparison.list("args").map(withoutImplicitCasts);
    for (const [index, side] of sides.entries()) {
      const parameters = side?.tag === "VAR" ? findSourceParameters(catalog, sides[1 - index]) : [];
      const value = parameters.length > 0 ? inference.evaluate(side, TOP) : undefined;
      for (const parameter of parameters)
        if (value?.copies) meet(parameter, value.copies, value.type);
    }
  }

  const nullTests = collect(queries, (node) => node.tag === "NULLTEST");
  const nullTested = new Set(nullTests.map((test) => test.child("arg")));
  return collect(queries, isParameter).flatMap((node) => {
    const slot = rendered.slots[node.int("paramid") - 1];
    return slot && !nullTested.has(node) ? [{ ...slot, met: found.get(node) }] : [];
  });
}

export function findColumnsFor(slot: Slot, meetings: Meeting[]): MetColumns | undefined {
  const all = meetings
    .filter(({ variable, field }) => variable === slot.variable && field === slot.field)
    .map(({ met }) => met);
  const [first] = all;
  if (!first || all.some((met) => met?.isList !== first.isList)) return undefined;
  return { ...first, copies: [...new Set(all.flatMap((met) => met?.copies ?? []))] };
}
