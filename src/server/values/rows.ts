import type { CellWriter, TypeCache } from "../../database/codec.ts";
import type {
  ListReader,
  ResultColumn,
  RowScanner,
  ScannableResult,
} from "../../database/connection.ts";
import { FixedText, JsonWriter, OutputTooLarge } from "../../database/json-writer.ts";
import { type Nest, nester, planNesting } from "../../database/nest.ts";
import type { Dialect } from "../../language/dialect.ts";
import type { Token } from "../../language/tokens.ts";
import { has } from "../../model/compiled-query.ts";
import { internal, type RequestError } from "../../model/request-error.ts";
import type { ColumnEntry, Entry } from "../../model/whitelist/entry.ts";
import { OrderedNest } from "./ordered-nest.ts";

export interface OutputColumn {
  key: string;
  /** Its position in the database's rows. */
  index: number;
  nullable: boolean;
  /** What goes before its value, such as `,"name":`. */
  prefix: FixedText;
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
  add(rows: ScannableResult): void;
  finish(): EncodedRows;
}

const FLATTEN_ROWS = 512;
/** A larger result is written cell by cell, so that it can be given up as it passes its limit. */
const MAX_LIST_BYTES = 1024 * 1024;
const NULL = new FixedText("null");
const [LIST_START, LIST_END] = [new FixedText('{"data":['), new FixedText("]}")];
/** No JSON text holds a zero byte. */
const CELL_END = new FixedText("\0");

// Encoding never waits, so one buffer serves every request.
const writer = new JsonWriter();

function toEncodedRows(listAnswer: string, length: number, maxBytes: number): EncodedRows {
  const json = listAnswer.slice(LIST_START.length, -LIST_END.length);
  // One UTF-16 unit takes at most three bytes.
  if (3 * json.length > maxBytes && Buffer.byteLength(json) > maxBytes) throw new OutputTooLarge();
  return { json, length, listAnswer };
}

/** The key of each column of a result. */
export function nameResultColumns(
  dialect: Dialect,
  statement: Token[],
  columns: ResultColumn[],
): string[] {
  const names = columns.map((column) => column.name);
  return dialect.nameColumns(statement, names).map(({ key }, index) => key ?? names[index] ?? "");
}

function unexpectedNull(key: string | undefined): RequestError {
  return internal(
    `The column "${key}" is NULL, and its type says that it never is. Is it forced with "${key}!"?`,
  );
}

const findPromised = ({ columns }: Entry, key: string): ColumnEntry | undefined =>
  columns?.find((column) => column.name === key);

/** The `!` of a table's own column `"wow!"` is no marker. The whitelist then has the whole name. */
function keepStoredNames(entry: Entry, keys: string[], columns: ResultColumn[]): string[] {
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
  /** The positions in the database's rows of the columns that must hold no NULL. */
  readonly notNull: number[];
  readonly source: ResultColumn[];
  readonly listReader: ListReader | undefined;
  private readonly columns: OutputColumn[];
  private readonly rowEnd: FixedText;
  private readonly separator: FixedText;
  private readonly newNest: (() => Nest) | undefined;
  private readonly orderedNest: OrderedNest | undefined;

  /**
   * A statement that a scope rewrote may return any columns. Otherwise only the whitelisted ones
   * leave the server.
   */
  constructor(
    { entry, dialect }: { entry: Entry; dialect: Dialect },
    statement: Token[],
    source: ResultColumn[],
    types: TypeCache,
    rewritten: boolean,
  ) {
    const keys = keepStoredNames(entry, nameResultColumns(dialect, statement, source), source);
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
        prefix: new FixedText(pluck ? "" : `${position === 0 ? "{" : ","}${JSON.stringify(key)}:`),
        cells: types.createWriter(source, index, promised, strict),
      };
    });
    this.source = source;
    this.notNull = this.columns.filter(({ nullable }) => !nullable).map(({ index }) => index);
    const closing = pluck ? "" : "}";
    this.rowEnd = new FixedText(sent.length === 0 ? "{}" : closing);
    this.separator = new FixedText(has(entry, "stream") ? "\n" : ",");
    if (!has(entry, "nested") && !has(entry, "stream"))
      this.listReader = types.createListReader?.(source, this.columns, pluck);
    if (!has(entry, "nested")) return;
    this.newNest = nester(sent, entry.groups ?? []);
    this.orderedNest = OrderedNest.create(planNesting(sent, entry.groups ?? []), this.columns);
  }

  suits(columns: ResultColumn[]): boolean {
    const known = this.source;
    if (columns.length !== known.length) return false;
    return (
      columns === known ||
      columns.every(
        ({ name, type }, index) => name === known[index]?.name && type === known[index]?.type,
      )
    );
  }

  /** Throws `OutputTooLarge` past `maxBytes`. */
  encode(rows: ScannableResult, maxBytes: number): EncodedRows {
    if (rows.listAnswer) return toEncodedRows(rows.listAnswer, rows.count, maxBytes);
    const list = rows.byteLength < MAX_LIST_BYTES ? this.listReader?.read(rows) : undefined;
    if (list) return toEncodedRows(JSON.stringify({ data: list }), list.length, maxBytes);
    writer.start(maxBytes + LIST_START.length + LIST_END.length);
    writer.fixed(LIST_START);
    const length = this.newNest
      ? this.orderedNest?.write(rows.scan(), writer, this.requireNoNulls)
      : this.writeRows(rows.scan());
    if (length === undefined) {
      const collector = this.collector(maxBytes);
      collector.add(rows);
      return collector.finish();
    }
    writer.fixed(LIST_END);
    rows.release();
    const listAnswer = writer.finish();
    return { json: listAnswer.slice(LIST_START.length, -LIST_END.length), length, listAnswer };
  }

  collector(maxBytes: number): RowCollector {
    return this.newNest
      ? this.nestedCollector(this.newNest(), maxBytes)
      : this.flatCollector(maxBytes);
  }

  private flatCollector(maxBytes: number): RowCollector {
    const pieces: EncodedRows[] = [];
    let length = 0;
    const collector: RowCollector = {
      heldBytes: 0,
      add: (rows) => {
        const piece = this.encode(rows, maxBytes - collector.heldBytes);
        pieces.push(piece);
        collector.heldBytes += Buffer.byteLength(piece.json) + 1;
        length += rows.length;
      },
      finish: () => {
        if (pieces.length === 1) return pieces.pop() as EncodedRows;
        const separated = pieces
          .splice(0)
          .flatMap(({ json }, index) => (index > 0 ? [",", json] : json));
        const listAnswer = [LIST_START.text, ...separated, LIST_END.text].join("");
        return { json: listAnswer.slice(LIST_START.length, -LIST_END.length), length, listAnswer };
      },
    };
    return collector;
  }

  private nestedCollector(nest: Nest, maxBytes: number): RowCollector {
    const collector: RowCollector = {
      heldBytes: 0,
      add: (rows) => {
        const scanner = rows.scan();
        const width = this.columns.length;
        for (let left = rows.length; left > 0; left -= FLATTEN_ROWS) {
          const count = Math.min(left, FLATTEN_ROWS);
          const cells = this.flatten(scanner, count);
          for (let row = 0; row < count; row++)
            nest.add(cells.slice(row * width, (row + 1) * width));
          if (nest.textLength > maxBytes) throw new OutputTooLarge();
        }
        collector.heldBytes = nest.heldBytes;
      },
      finish: () => {
        const nested = nest.finish();
        const json = nested.join(this.separator.text);
        if (Buffer.byteLength(json) > maxBytes) throw new OutputTooLarge();
        return { json, length: nested.length };
      },
    };
    return collector;
  }

  /** Returns how many there were. */
  private writeRows(row: RowScanner): number {
    const { columns } = this;
    let length = 0;
    while (row.next()) {
      if (length++ > 0) writer.fixed(this.separator);
      for (let position = 0; position < columns.length; position++) {
        const column = columns[position] as OutputColumn;
        writer.fixed(column.prefix);
        if (!row.isNull(column.index)) column.cells.write(row, writer);
        else if (column.nullable) writer.fixed(NULL);
        else throw unexpectedNull(column.key);
      }
      writer.fixed(this.rowEnd);
    }
    return length;
  }

  /**
   * The JSON of each cell of the next rows, which is empty for NULL. Decoding all cells at once and
   * splitting them is several times quicker than decoding each.
   */
  private flatten(row: RowScanner, count: number): string[] {
    writer.start(Number.POSITIVE_INFINITY);
    for (let done = 0; done < count && row.next(); done++) {
      this.requireNoNulls(row);
      for (const column of this.columns) {
        if (!row.isNull(column.index)) column.cells.write(row, writer);
        writer.fixed(CELL_END);
      }
    }
    return writer.finish().split("\0");
  }

  private requireNoNulls = (row: RowScanner): void => {
    for (const index of this.notNull) if (row.isNull(index)) throw this.explainNull(index);
  };

  explainNull(index: number): RequestError {
    return unexpectedNull(this.columns.find((column) => column.index === index)?.key);
  }

  /** The bytes of a flat row's keys and punctuation. */
  get framingBytes(): number {
    return this.columns.reduce((sum, { prefix }) => sum + prefix.length, this.rowEnd.length);
  }

  /** Whether every column of the database's rows goes to the caller. */
  get sendsAll(): boolean {
    return this.columns.length === this.source.length;
  }

  get isNested(): boolean {
    return this.newNest !== undefined;
  }
}
