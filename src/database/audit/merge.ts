import { diagnosticsOf } from "../../base/diagnostics.ts";
import type { Variant } from "../../language/variants.ts";
import type { Facts, Sometimes, VariantFacts } from "../../model/audit/facts.ts";
import { findLostFilters } from "../../model/audit/lost-filters.ts";

/** Each fact once. */
function merge<Fact>(variants: Variant[], lists: Fact[][]): Sometimes<Fact>[] {
  const all = lists.flatMap((facts, index) =>
    facts.map((fact) => ({ fact, variant: variants[index] as Variant })),
  );
  return [...Map.groupBy(all, ({ fact }) => JSON.stringify(fact)).values()].map((alike) => {
    const { fact, variant } = alike[0] as (typeof all)[number];
    return {
      ...fact,
      when: new Set(alike.map((one) => one.variant)).size === variants.length ? "" : variant.when,
    };
  });
}

/** An entry's facts, from those of each of its variants. */
export function mergeVariants(variants: Variant[], each: VariantFacts[]): Facts {
  const merged = <Fact>(pick: (facts: VariantFacts) => Fact[]): Sometimes<Fact>[] =>
    merge(variants, each.map(pick));
  const lost = findLostFilters(
    variants.map(({ when }, index) => ({ when, uses: each[index]?.uses ?? [] })),
  );
  return {
    uses: merged(({ uses }) => uses),
    mentions: merged(({ mentions }) => mentions),
    lostFilters: merge(variants, lost),
    unfiltered: merged(({ unfiltered }) => unfiltered),
    secrets: merged(({ secrets }) => secrets),
    unbounded: merged(({ unbounded }) => unbounded),
    opaque: merged(({ opaque }) => opaque),
  };
}

/** The facts of an entry that the database no longer accepts. */
export function describeFault(error: unknown): Facts {
  const messages = diagnosticsOf(error).map(({ message }) => message);
  return { ...mergeVariants([], []), fault: messages.join("; ") };
}
