import { expect, test } from "bun:test";
import fc from "fast-check";
import { RouteTable } from "../../src/app/routes/route-table.ts";
import { findOverlaps, parseFileRoute, routesOverlap } from "../../src/language/routes.ts";

const toPath = (parts) => `/${parts.join("/")}`;
const sequences = (length) =>
  length === 0
    ? [[]]
    : sequences(length - 1).flatMap((start) => ["a", "b", "c"].map((part) => [...start, part]));
const PATHS = [0, 1, 2, 3, 4]
  .flatMap(sequences)
  .flatMap((parts) => [toPath(parts), toPath([...parts, ""])]);

const pattern = fc
  .tuple(
    fc.array(fc.constantFrom("a", "b", ":"), { maxLength: 3 }),
    fc.constantFrom([], ["*"], [""]),
  )
  .map(([parts, end]) =>
    parseFileRoute(
      toPath([...parts.map((part, index) => part.replace(":", `:n${index}`)), ...end]),
    ),
  );

const listFitting = (one) => {
  const expression = one.path.replace(/\/\*$/, "(/.*)?").replace(/:n\d/g, "[^/]+");
  return new Set(PATHS.filter((path) => new RegExp(`^${expression}$`).test(path)));
};

test("two routes overlap exactly if they share a path and neither is the narrower", () => {
  const property = fc.property(pattern, pattern, (left, right) => {
    const [one, other] = [left, right].map(listFitting);
    const isRanked = one.isSubsetOf(other) !== other.isSubsetOf(one);
    expect(routesOverlap(left, right)).toBe(!one.isDisjointFrom(other) && !isRanked);
  });
  fc.assert(property, { seed: 1, numRuns: 600 });
});

test("among routes that do not overlap, the narrowest that fits is found", () => {
  const property = fc.property(fc.array(pattern, { maxLength: 5 }), (patterns) => {
    const all = patterns.map((one) => ({ pattern: one, paths: listFitting(one) }));
    const clashing = findOverlaps(all).map(([later]) => later);
    const routes = all.filter((route) => !clashing.includes(route));
    const table = new RouteTable(routes);
    const narrowestFirst = routes.toSorted((left, right) => left.paths.size - right.paths.size);
    expect(PATHS.map((path) => table.find("GET", path)?.route.pattern.path)).toEqual(
      PATHS.map((path) => narrowestFirst.find(({ paths }) => paths.has(path))?.pattern.path),
    );
  });
  fc.assert(property, { seed: 2, numRuns: 200 });
});
