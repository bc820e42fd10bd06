import {
  type Group,
  groupColumns,
  identityColumns,
  listsIn,
  presenceColumns,
  subgroups,
} from "../language/nesting.ts";
import { internal } from "../model/request-error.ts";
import type { GroupEntry } from "../model/whitelist/entry.ts";

/** A flat row: each column's JSON text, which is empty for NULL. */
export type FlatRow = string[];

/**
 * Folds flat rows into `:nested` ones as they arrive. It keeps nothing of a row that only repeats
 * others.
 */
export interface Nest {
  add(row: FlatRow): void;
  /** No more than the length of the JSON so far. */
  readonly textLength: number;
  readonly heldBytes: number;
  /** The JSON text of each nested row. */
  finish(): string[];
}

/** What an item costs besides its text. */
const ITEM_BYTES = 96;

/** An object's JSON text, with the lists and nullable objects in it left open. */
type Parts = (string | List | Optional)[];

/** How a list or a nullable object is made from rows. */
export interface Layout {
  isList: boolean;
  /** A row has it where one of these columns is not NULL, or always if there are none. */
  deciding: number[];
  /** The columns that tell one item from another. Without them, each row is an item. */
  identity: number[] | undefined;
  /** The columns that must have a value in each item. */
  forced: number[];
  /** The object's JSON: fixed text, the index of a column, or a member that takes further rows. */
  pieces: (string | number | Layout)[];
}

interface Size {
  textLength: number;
  items: number;
}

/** Copies the text, since a slice would keep the whole piece that it came from alive. */
const detached = (texts: string[]): string => texts.join("");

const isPresent = ({ deciding }: Layout, row: FlatRow): boolean =>
  deciding.length === 0 || deciding.some((index) => row[index] !== "");

function newParts({ pieces, forced }: Layout, row: FlatRow, size: Size): Parts {
  const broken = forced.find((index) => row[index] === "");
  if (broken !== undefined) throw internal(`Column ${broken + 1} is NULL, and is forced with "!".`);
  const parts: Parts = [];
  let texts: string[] = [];
  for (const piece of pieces) {
    if (typeof piece === "object") {
      parts.push(detached(texts), piece.isList ? new List(piece) : new Optional(piece));
      texts = [];
    } else {
      const text = typeof piece === "string" ? piece : row[piece] || "null";
      size.textLength += text.length;
      texts.push(text);
    }
  }
  parts.push(detached(texts));
  size.items += parts.length;
  return parts;
}

function addTo(parts: Parts, row: FlatRow, size: Size): void {
  for (const part of parts) if (typeof part !== "string") part.add(row, size);
}

function print(parts: Parts | string): string {
  if (typeof parts === "string") return parts;
  let json = "";
  for (const part of parts) json += typeof part === "string" ? part : part.print();
  return json;
}

/** Items come in the order of their first rows, whether or not their rows are adjacent. */
class List {
  /** An item with nothing open in it is only its text. */
  readonly items: (Parts | string)[] = [];
  private readonly layout: Layout;
  private byKey: Map<string, Parts | string> | undefined;

  constructor(layout: Layout) {
    this.layout = layout;
  }

  add(row: FlatRow, size: Size): void {
    const { layout } = this;
    if (!isPresent(layout, row)) return;
    const key =
      layout.identity && detached([...layout.identity.map((index) => `${row[index]},`), ";"]);
    let item = key === undefined ? undefined : this.byKey?.get(key);
    if (item === undefined) {
      const parts = newParts(layout, row, size);
      item = parts.length === 1 ? (parts[0] as string) : parts;
      this.items.push(item);
      if (key !== undefined) this.byKey = (this.byKey ?? new Map()).set(key, item);
    }
    if (typeof item !== "string") addTo(item, row, size);
  }

  print(): string {
    return `[${this.items.map(print).join()}]`;
  }
}

/** An object that is null until a row has it. */
class Optional {
  private readonly layout: Layout;
  private parts: Parts | undefined;

  constructor(layout: Layout) {
    this.layout = layout;
  }

  add(row: FlatRow, size: Size): void {
    if (!this.parts && isPresent(this.layout, row)) this.parts = newParts(this.layout, row, size);
    if (this.parts) addTo(this.parts, row, size);
  }

  print(): string {
    return this.parts ? print(this.parts) : "null";
  }
}

/** How the list of nested rows is made from flat rows with these columns. */
export function planNesting(names: string[], entries: GroupEntry[]): Layout {
  const indexesOf = (columns: string[]): number[] => columns.map((name) => names.indexOf(name));
  const entryOf = (group: Group): GroupEntry | undefined =>
    entries.find((entry) => entry.prefix === group.prefix);

  const piecesOf = (group: Group): Layout["pieces"] => {
    const members = [...group.members].flatMap(([key, member], index) => {
      const label = `${index > 0 ? "," : ""}${JSON.stringify(key)}:`;
      if (typeof member === "string") return [label, names.indexOf(member)];
      return member.list || entryOf(member)?.nullable
        ? [label, layoutOf(member)]
        : [label, ...piecesOf(member)];
    });
    return ["{", ...members, "}"];
  };

  /** Takes in the inner objects that are always there, since those have no layout of their own. */
  const forcedIn = (group: Group): number[] => [
    ...indexesOf(entryOf(group)?.forced ?? []),
    ...subgroups(group)
      .filter((inner) => !inner.list && !entryOf(inner)?.nullable)
      .flatMap(forcedIn),
  ];

  const layoutOf = (group: Group): Layout => {
    const deciding = indexesOf(presenceColumns(group, entryOf(group)?.decidedBy));
    return {
      isList: group.list,
      deciding,
      identity: entryOf(group)?.distinct ? indexesOf(identityColumns(group)) : undefined,
      forced: forcedIn(group),
      pieces: piecesOf(group),
    };
  };

  const root = groupColumns(names, (_, message) => {
    throw internal(message);
  });
  return {
    isList: true,
    deciding: [],
    identity: listsIn(root).length > 0 ? indexesOf(identityColumns(root)) : undefined,
    forced: forcedIn(root),
    pieces: piecesOf(root),
  };
}

/** Returns a function that starts a new result. */
export function nester(names: string[], entries: GroupEntry[]): () => Nest {
  const layout = planNesting(names, entries);
  return () => {
    const size = { textLength: 0, items: 0 };
    const rows = new List(layout);
    return {
      add: (row) => rows.add(row, size),
      get textLength() {
        return size.textLength;
      },
      get heldBytes() {
        return 2 * size.textLength + ITEM_BYTES * size.items;
      },
      finish: () => rows.items.map(print),
    };
  };
}
