import type { CellWriter, TypeCache } from "../../database/codec.ts";
import type { Cell, Result } from "../../database/connection.ts";
import { JsonWriter, OutputTooLarge } from "../../database/json-writer.ts";
import { type FlatRow, type Nest, nester } from "../../database/nest.ts";
import type { Dialect } from "../../language/dialect.ts";
import type { Token } from "../../language/tokens.ts";
import { has } from "../../model/compiled-query.ts";
import { internal } from "../../model/request-error.ts";
import type { ColumnEntry, Entry } from "../../model/whitelist/entry.ts";

interface OutputColumn {
  key: string;
  /** Its position in the database's rows. */
  index: number;
  nullable: boolean;
  /** What goes before its value, such as `,"name":`. */
  prefix: Uint8Array;
  cells: CellWriter;
}

/** Rows as JSON texts with a separator between them, and how many there are. */
export interface EncodedRows {
  json: string;
  length: number;
  /**
   * The answer that holds them as a list. `json` is a slice of it, which saves copying them into
   * one.
   */
  listAnswer?: string;
}

/**
 * Builds one result from rows that arrive in pieces. Both methods throw `OutputTooLarge` past the
 * limit.
 */
export interface RowCollector {
  /** About how much memory it holds. */
  heldBytes: number;
  add(rows: Cell[][]): void;
  finish(): EncodedRows;
}

const FLATTEN_ROWS = 512;
const NULL = Buffer.from("null");
const [LIST_START, LIST_END] = [Buffer.from('{"data":['), Buffer.from("]}")];
/** No JSON text holds a zero byte. */
const CELL_END = Buffer.from("\0");

// Encoding never waits, so one buffer serves every request.
const writer = new JsonWriter();

/** The key of each column of a result. */
export function nameResultColumns(dialect: Dialect, statement: Token[], result: Result): string[] {
  const names = result.columns.map((column) => column.name);
  return dialect.nameColumns(statement, names).map(({ key }, index) => key ?? names[index] ?? "");
}

function refuseNull({ key }: OutputColumn): never {
  throw internal(
    `The column "${key}" is NULL, and its type says that it never is. Is it forced with "${key}!"?`,
  );
}

const findPromised = ({ columns }: Entry, key: string): ColumnEntry | undefined =>
  columns?.find((column) => column.name === key);

/** The `!` of a table's own column `"wow!"` is no marker. The whitelist then has the whole name. */
function keepStoredNames(entry: Entry, keys: string[], { columns }: Result): string[] {
  return keys.map((key, index) => {
    const name = columns[index]?.name ?? key;
    return /[!?]$/.test(name) && findPromised(entry, name) && !keys.includes(name) ? name : key;
  });
}

/**
 * The keys that go to the caller. With `strict`, only the whitelisted ones do, and all must be
 * there.
 */
function chooseKeys(entry: Entry, keys: string[], strict: boolean): string[] {
  const isMissing = ({ name, optional }: ColumnEntry): boolean => !optional && !keys.includes(name);
  const missing = strict ? entry.columns?.find(isMissing) : undefined;
  if (missing) throw internal(`The result has no column "${missing.name}". Run squeal generate.`);
  const allowed = strict ? keys.filter((key) => findPromised(entry, key)) : keys;
  return has(entry, "pluck") ? allowed.slice(0, 1) : allowed;
}

/** Turns one statement's results into JSON. It is built from the first, and kept while it suits. */
export class RowEncoder {
  private readonly source: Pick<Result, "columns" | "binary">;
  private readonly columns: OutputColumn[];
  private readonly rowEnd: Uint8Array;
  private readonly separator: Buffer;
  private readonly newNest: (() => Nest) | undefined;

  /**
   * A statement that a scope rewrote may return any columns. Otherwise only the whitelisted ones
   * leave the server.
   */
  constructor(
    { entry, dialect }: { entry: Entry; dialect: Dialect },
    statement: Token[],
    result: Result,
    types: TypeCache,
    rewritten: boolean,
  ) {
    const keys = keepStoredNames(entry, nameResultColumns(dialect, statement, result), result);
    const strict = entry.columns !== undefined && !rewritten;
    const pluck = has(entry, "pluck");
    const sent = chooseKeys(entry, keys, strict);
    this.columns = sent.map((key, position) => {
      const index = keys.indexOf(key);
      if (keys.lastIndexOf(key) !== index) throw internal(`Two columns are named "${key}".`);
      const promised = findPromised(entry, key);
      return {
        key,
        index,
        nullable: promised?.nullable !== false,
        prefix: Buffer.from(pluck ? "" : `${position === 0 ? "{" : ","}${JSON.stringify(key)}:`),
        cells: types.createWriter(result, index, promised, strict),
      };
    });
    this.source = { columns: result.columns, binary: result.binary };
    const closing = pluck ? "" : "}";
    this.rowEnd = Buffer.from(sent.length === 0 ? "{}" : closing);
    this.separator = Buffer.from(has(entry, "stream") ? "\n" : ",");
    this.newNest = has(entry, "nested") ? nester(sent, entry.groups ?? []) : undefined;
  }

  suits({ columns, binary }: Result): boolean {
    const known = this.source.columns;
    if (binary !== this.source.binary || columns.length !== known.length) return false;
    return (
      columns === known ||
      columns.every(
        ({ name, type }, index) => name === known[index]?.name && type === known[index]?.type,
      )
    );
  }

  /** Throws `OutputTooLarge` past `maxBytes`. */
  encode(rows: Cell[][], maxBytes: number): EncodedRows {
    if (this.newNest) {
      const collector = this.collector(maxBytes);
      collector.add(rows);
      return collector.finish();
    }
    writer.start(maxBytes + LIST_START.length + LIST_END.length);
    writer.raw(LIST_START);
    for (let number = 0; number < rows.length; number++) {
      if (number > 0) writer.raw(this.separator);
      this.writeRow(rows[number] as Cell[]);
    }
    writer.raw(LIST_END);
    const listAnswer = writer.finish();
    return {
      json: listAnswer.slice(LIST_START.length, -LIST_END.length),
      length: rows.length,
      listAnswer,
    };
  }

  collector(maxBytes: number): RowCollector {
    return this.newNest
      ? this.nestedCollector(this.newNest(), maxBytes)
      : this.flatCollector(maxBytes);
  }

  private flatCollector(maxBytes: number): RowCollector {
    const pieces: string[] = [];
    let length = 0;
    const collector: RowCollector = {
      heldBytes: 0,
      add: (rows) => {
        const { json } = this.encode(rows, maxBytes - collector.heldBytes);
        pieces.push(json);
        collector.heldBytes += Buffer.byteLength(json) + 1;
        length += rows.length;
      },
      finish: () => {
        const separated = pieces
          .splice(0)
          .flatMap((json, index) => (index > 0 ? [",", json] : json));
        const listAnswer = [LIST_START.toString(), ...separated, LIST_END.toString()].join("");
        return { json: listAnswer.slice(LIST_START.length, -LIST_END.length), length, listAnswer };
      },
    };
    return collector;
  }

  private nestedCollector(nest: Nest, maxBytes: number): RowCollector {
    const collector: RowCollector = {
      heldBytes: 0,
      add: (rows) => {
        for (let start = 0; start < rows.length; start += FLATTEN_ROWS) {
          for (const row of this.flatten(rows.slice(start, start + FLATTEN_ROWS))) nest.add(row);
          if (nest.textLength > maxBytes) throw new OutputTooLarge();
        }
        collector.heldBytes = nest.heldBytes;
      },
      finish: () => {
        const nested = nest.finish();
        const json = nested.join(this.separator.toString());
        if (Buffer.byteLength(json) > maxBytes) throw new OutputTooLarge();
        return { json, length: nested.length };
      },
    };
    return collector;
  }

  private writeRow(row: Cell[]): void {
    const { columns } = this;
    for (let position = 0; position < columns.length; position++) {
      const column = columns[position] as OutputColumn;
      const cell = row[column.index] ?? null;
      writer.raw(column.prefix);
      if (cell === null) writer.raw(column.nullable ? NULL : refuseNull(column));
      else column.cells.write(cell, writer);
    }
    writer.raw(this.rowEnd);
  }

  /** Decoding all cells at once and splitting them is several times quicker than decoding each. */
  private flatten(rows: Cell[][]): FlatRow[] {
    writer.start(Number.POSITIVE_INFINITY);
    for (const row of rows) {
      for (const column of this.columns) {
        const cell = row[column.index] ?? null;
        if (cell !== null) column.cells.write(cell, writer);
        else if (!column.nullable) refuseNull(column);
        writer.raw(CELL_END);
      }
    }
    const cells = writer.finish().split("\0");
    const width = this.columns.length;
    return rows.map((_, number) => cells.slice(number * width, (number + 1) * width));
  }

  get isNested(): boolean {
    return this.newNest !== undefined;
  }
}
