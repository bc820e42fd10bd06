import type { Secret } from "../../model/audit/facts.ts";
import { BY_POSSESSION } from "../../model/audit/facts.ts";
import { listContents, looksSecret, type Unfolded, type Value } from "./model.ts";
import { findPaths } from "./paths.ts";

/** The secret-looking columns that can be read from a value. */
export function findSecrets(statement: Unfolded, value: Value): Secret[] {
  return listContents(value).flatMap((origin) => {
    if (origin.kind !== "column" && origin.kind !== "named") return [];
    const isSecret = looksSecret(origin);
    if (origin.kind === "named") return isSecret ? { name: origin.name, isOwn: false } : [];
    const source = statement.findStoredFrom(origin);
    const names = isSecret
      ? [`${origin.scan.relation.name}.${origin.name}`]
      : findSecrets(statement, source ?? {}).map(({ name }) => name);
    const isOwn = (): boolean =>
      findPaths(origin.scan).every(({ ties }) =>
        ties.some(({ variable }) => variable !== BY_POSSESSION),
      );
    return names.map((name) => ({ name, isOwn: isOwn() }));
  });
}
