import { constants } from "node:sqlite";

/** Actions on the connection, which outlives a request, or on other files. VACUUM attaches one. */
const REFUSED = new Map([
  [constants.SQLITE_ATTACH, "ATTACH or VACUUM"],
  [constants.SQLITE_DETACH, "DETACH"],
  [constants.SQLITE_TRANSACTION, "BEGIN, COMMIT or ROLLBACK"],
  [constants.SQLITE_SAVEPOINT, "a savepoint"],
]);

/** What `pragma_table_info(…)` and its kin run. They take a name, and change nothing. */
const DESCRIBES = /^(table_x?info|table_list|index_(list|x?info)|foreign_key_list)$/i;
/** What full-text and R-tree tables ask for themselves, with no argument. */
const ASKED_BY_MODULES = /^(data_version|page_size)$/i;
const REFUSED_FUNCTION = /^(load_extension|fts3_tokenizer)$/i;

/** What a query may not use, if an action that SQLite's authorizer reports is such a thing. */
export function findRefused(
  action: number,
  first: string | null,
  second: string | null,
  schema: string | null,
): string | undefined {
  if (action === constants.SQLITE_PRAGMA) {
    const name = first ?? "";
    const isHarmless = DESCRIBES.test(name) || (second === null && ASKED_BY_MODULES.test(name));
    return isHarmless ? undefined : "PRAGMA";
  }
  if (action === constants.SQLITE_FUNCTION)
    return REFUSED_FUNCTION.test(second ?? "") ? `${second}()` : undefined;
  // A temporary table, view or trigger would still be there for the next caller.
  if (schema === "temp" && action !== constants.SQLITE_READ && action !== constants.SQLITE_UPDATE)
    return "a temporary table, view or trigger";
  return REFUSED.get(action);
}
