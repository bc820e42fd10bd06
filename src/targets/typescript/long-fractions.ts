import { warningAt } from "../../base/diagnostics.ts";
import { mapParts, type Shape } from "../../shapes/shape.ts";
import type { Report, TargetProject } from "../target.ts";

/** The places in a row that have a long fraction, each as in `stats[].mean`. */
function listPaths(shape: Shape, path: string): string[] {
  if (shape.longFraction) return [path];
  const { properties = {}, ...rest } = shape;
  const paths = Object.entries(properties).flatMap(([key, member]) =>
    listPaths(member, path ? `${path}.${key}` : key),
  );
  mapParts(rest, (part) => {
    paths.push(...listPaths(part, shape.anyOf ? path : `${path}[]`));
    return part;
  });
  return paths;
}

/** The client refuses a number that it would have to round, and test data seldom has one. */
export function checkLongFractions({ queries, settings }: TargetProject, report: Report): void {
  if (settings.client?.types?.numeric === "number") return;
  for (const { query, span } of queries) {
    for (const path of new Set(listPaths(query.row ?? {}, ""))) {
      const subject = path ? `"${path}"` : "The result";
      const message = `${subject} is a numeric inside JSON that may have more digits than a JavaScript number holds. The client then fails "${query.entry.name}".`;
      const hint = "Cast it to float8 to round it, or to text to keep its digits.";
      report(warningAt(span, "long-number", message, hint));
    }
  }
}
