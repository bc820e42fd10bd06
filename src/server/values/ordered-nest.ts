import type { RowScanner } from "../../database/connection.ts";
import { FixedText, type JsonWriter } from "../../database/json-writer.ts";
import type { Layout } from "../../database/nest.ts";
import type { OutputColumn } from "./rows.ts";

/** An object that is null unless one of the `deciding` columns has a value. */
interface OptionalObject {
  deciding: number[];
  forced: number[];
  pieces: Piece[];
  /** The positions in the row of all its columns. */
  columns: number[];
}

/** Fixed JSON text, and then what follows it, if anything. */
interface Piece {
  text: FixedText;
  column: OutputColumn | undefined;
  object: OptionalObject | undefined;
}

/** One list among lists that each lie inside the one before. */
interface Level {
  deciding: number[];
  /** The columns that must have a value in each item. */
  forced: number[];
  /** Whether rows that give the same item are one item. */
  merges: boolean;
  /** An item up to the start of its own list, or the whole of it if it has none. */
  head: Piece[];
  /** What closes the item. */
  tail: FixedText;
  /** Where the open item's head lies in the output. */
  start: number;
  end: number;
}

const NULL = new FixedText("null");
const COMMA = new FixedText(",");
const FNV_PRIME = 16_777_619;

class NotOneChain extends Error {}

function isPresent(row: RowScanner, deciding: number[]): boolean {
  for (let at = 0; at < deciding.length; at++) if (!row.isNull(deciding[at] as number)) return true;
  return deciding.length === 0;
}

const hasNull = (row: RowScanner, columns: number[]): boolean =>
  columns.length > 0 && columns.some((column) => row.isNull(column));

const locate = (positions: number[], columns: OutputColumn[]): number[] =>
  positions.map((position) => (columns[position] as OutputColumn).index);

const listColumns = (pieces: Piece[]): number[] =>
  pieces.flatMap(({ column, object }) => column?.index ?? object?.columns ?? []);

function toPieces(parts: Layout["pieces"], columns: OutputColumn[]): Piece[] {
  const pieces: Piece[] = [];
  let text = "";
  for (const part of parts) {
    if (typeof part === "string") {
      text += part;
      continue;
    }
    const piece: Piece = { text: new FixedText(text), column: undefined, object: undefined };
    if (typeof part === "number") piece.column = columns[part];
    else if (part.isList) throw new NotOneChain();
    else {
      const inner = toPieces(part.pieces, columns);
      const deciding = locate(part.deciding, columns);
      piece.object = {
        deciding,
        forced: locate(part.forced, columns),
        pieces: inner,
        columns: listColumns(inner),
      };
    }
    pieces.push(piece);
    text = "";
  }
  return [...pieces, { text: new FixedText(text), column: undefined, object: undefined }];
}

function toLevels(layout: Layout, columns: OutputColumn[]): Level[] {
  const { pieces, identity } = layout;
  const last = pieces.findLastIndex((piece) => typeof piece !== "string");
  const member = pieces[last];
  const list = typeof member === "object" && member.isList ? member : undefined;
  const level: Level = {
    deciding: locate(layout.deciding, columns),
    forced: locate(layout.forced, columns),
    merges: identity !== undefined,
    head: toPieces(list ? [...pieces.slice(0, last), "["] : pieces, columns),
    tail: new FixedText(list ? `]${pieces.slice(last + 1).join("")}` : ""),
    start: 0,
    end: 0,
  };
  return [level, ...(list ? toLevels(list, columns) : [])];
}

/**
 * Writes a `:nested` result in one pass, straight from its rows. That takes two things, and
 * `database/nest.ts` does the job without them: each object has at most one list, as its last
 * member, and the rows of each item come one after another.
 */
export class OrderedNest {
  private readonly levels: Level[];

  private constructor(levels: Level[]) {
    this.levels = levels;
  }

  /** Undefined if the layout does not allow it. */
  static create(layout: Layout, columns: OutputColumn[]): OrderedNest | undefined {
    try {
      return new OrderedNest(toLevels(layout, columns));
    } catch (error) {
      if (error instanceof NotOneChain) return undefined;
      throw error;
    }
  }

  /**
   * Returns the number of nested rows, or undefined if these rows need the general way. `check` sees
   * each row first.
   */
  write(row: RowScanner, output: JsonWriter, check: (row: RowScanner) => void): number | undefined {
    const { levels } = this;
    /** A hash of each item that others could merge with. One that comes again is out of order. */
    const seen = new Set<number>();
    let openLevels = 0;
    let length = 0;
    while (row.next()) {
      check(row);
      for (let depth = 0; depth < levels.length; depth++) {
        const level = levels[depth] as Level;
        if (!isPresent(row, level.deciding)) break;
        // The row is written as a new item, and taken back if it only repeats the open one.
        const before = output.length;
        if (depth < openLevels) {
          this.close(output, openLevels, depth);
          output.fixed(COMMA);
        }
        const start = output.length;
        if (hasNull(row, level.forced) || !writePieces(level.head, row, output)) return undefined;
        if (level.merges) {
          if (depth < openLevels && repeats(output, level, start)) {
            output.length = before;
            continue;
          }
          const hash = hashBytes(output, start, levels[depth - 1]?.start ?? 0);
          if (seen.has(hash)) return undefined;
          seen.add(hash);
        }
        level.start = start;
        level.end = output.length;
        openLevels = depth + 1;
        if (depth === 0) length++;
      }
    }
    this.close(output, openLevels, 0);
    return length;
  }

  /** Closes the open items, from the deepest up to the one at `depth`. */
  private close(output: JsonWriter, openLevels: number, depth: number): void {
    for (let at = openLevels - 1; at >= depth; at--) output.fixed((this.levels[at] as Level).tail);
  }
}

/** False if the text would hide a value, since items are told apart by their text. */
function writePieces(pieces: Piece[], row: RowScanner, output: JsonWriter): boolean {
  for (let at = 0; at < pieces.length; at++) {
    const { text, column, object } = pieces[at] as Piece;
    output.fixed(text);
    if (column) {
      if (row.isNull(column.index)) output.fixed(NULL);
      else column.cells.write(row, output);
    } else if (object && isPresent(row, object.deciding)) {
      if (hasNull(row, object.forced) || !writePieces(object.pieces, row, output)) return false;
    } else if (object) {
      if (isPresent(row, object.columns)) return false;
      output.fixed(NULL);
    }
  }
  return true;
}

/** Whether the output from `start` on is the same as the head of the level's open item. */
function repeats(output: JsonWriter, level: Level, start: number): boolean {
  if (output.length - start !== level.end - level.start) return false;
  const view = output.reserve(0);
  const distance = start - level.start;
  let at = start;
  for (; at + 4 <= output.length; at += 4)
    if (view.getInt32(at, true) !== view.getInt32(at - distance, true)) return false;
  for (; at < output.length; at++)
    if (view.getUint8(at) !== view.getUint8(at - distance)) return false;
  return true;
}

/** `parent` keeps equal items of different parents apart. */
function hashBytes(output: JsonWriter, start: number, parent: number): number {
  const view = output.reserve(0);
  let hash = Math.imul(parent + 1, FNV_PRIME);
  for (let at = start; at < output.length; at++)
    hash = Math.imul(hash ^ view.getUint8(at), FNV_PRIME);
  return hash;
}
