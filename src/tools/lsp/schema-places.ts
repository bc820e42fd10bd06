import { gather } from "../../base/diagnostics.ts";
import type { SourceFile, Span } from "../../base/source-file.ts";
import { type Dialect, isSameName } from "../../language/dialect.ts";
import { identifierOf, isSignificant, type Token } from "../../language/tokens.ts";
import type { Table } from "../../model/schema.ts";
import type { ScriptReader } from "../../schema/scripts.ts";
import { isName, levelsAt, type Node, nameOf, splitAtCommas, wordAt, wordsOf } from "./sql-tree.ts";

interface Reader {
  scripts: ScriptReader;
  dialect: Dialect;
}

/** Where a table and each of its columns got the name that it has now. */
interface TablePlace {
  schema: string | undefined;
  name: Token;
  /** For each name, the last one counts. */
  columns: Token[];
}

const DEFINES_TABLE =
  /^(create|alter) (?:(?:or|replace|unlogged|foreign|materialized|recursive|virtual) )*(table|view) (?:if (?:not )?exists )?(?:only )?/;
const NOT_A_COLUMN = /^(constraint|primary|unique|check|foreign|like)$/;

function columnsCreated(rest: Node[]): Token[] {
  const [list] = rest;
  if (list?.kind === "group") {
    return splitAtCommas(list.items).flatMap((item) =>
      isName(item[0]) && !NOT_A_COLUMN.test(wordAt(item, 0)) ? [item[0]] : [],
    );
  }
  const from = wordsOf(rest).indexOf("from");
  return splitAtCommas(from === -1 ? rest : rest.slice(0, from))
    .map((item) => item.at(-1))
    .filter(isName);
}

function alter(place: TablePlace, action: Node[]): void {
  const opening = `${wordsOf(action).join(" ")} `;
  const last = action.at(-1);
  const added = /^add (?:column )?(?:if not exists )?/.exec(opening)?.[0];
  if (added)
    place.columns.push(
      ...columnsCreated([{ kind: "group", items: action.slice(wordCount(added)) }]),
    );
  else if (!isName(last)) return;
  else if (opening.startsWith("rename to ")) place.name = last;
  else if (opening.startsWith("set schema ")) place.schema = identifierOf(last);
  else if (/^rename (?!constraint )/.test(opening)) place.columns.push(last);
}

const wordCount = (opening: string): number => opening.split(" ").length - 1;

/**
 * A name with no schema is most likely in `public`, but the file may have set its own search path.
 */
function findPlace(
  dialect: Dialect,
  places: TablePlace[],
  name: string,
  schema = "public",
): TablePlace | undefined {
  const alike = places.filter((place) => isSameName(dialect, identifierOf(place.name), name));
  return (
    alike.findLast((place) => (place.schema ?? "public") === schema) ??
    alike.findLast((place) => !place.schema)
  );
}

/** Follows the schema's statements in order, through renames and added columns. */
function placesIn(schema: SourceFile[], { scripts, dialect }: Reader): TablePlace[] {
  const places: TablePlace[] = [];
  for (const { tokens } of schema.flatMap(
    (source) => gather([], () => scripts.split(source)) ?? [],
  )) {
    const [{ items }] = levelsAt(tokens.filter(isSignificant), 0);
    const [opening, verb] = DEFINES_TABLE.exec(wordsOf(items.slice(0, 10)).join(" ")) ?? [];
    if (!opening) continue;
    const start = wordCount(opening);
    const qualified = wordAt(items, start + 1) === ".";
    const [name, ...rest] = items.slice(qualified ? start + 2 : start);
    if (!isName(name)) continue;
    const schemaName = qualified ? nameOf(items[start]) : undefined;
    const known = findPlace(dialect, places, identifierOf(name), schemaName);
    if (verb === "create") places.push({ schema: schemaName, name, columns: columnsCreated(rest) });
    else if (known) for (const action of splitAtCommas(rest)) alter(known, action);
  }
  return places;
}

/** A column that is not spelled out, such as an inherited one, is placed at its table. */
export function placeInSchema(
  schema: SourceFile[],
  reader: Reader,
  table: Table,
  column?: string,
): Span | undefined {
  const { dialect } = reader;
  const place = findPlace(dialect, placesIn(schema, reader), table.name, table.schema);
  return (
    place?.columns.findLast((token) => isSameName(dialect, identifierOf(token), column)) ??
    place?.name
  );
}
