import type {
  Cell,
  Result,
  ResultColumn,
  RowScanner,
  ScannableResult,
} from "../../../database/connection.ts";
import { freeIfLarge, viewBytes } from "../../../database/json-writer.ts";
import { encode, int32 } from "./messages.ts";

/** A row's letter, its length and its number of cells. */
const ROW_HEADER_BYTES = 7;
const SMALL_CHUNK_BYTES = 64 * 1024;

/** Whole rows, one after another, as they lie in a chunk from the socket. */
interface Run {
  bytes: Buffer;
  view: DataView;
  start: number;
  end: number;
}

let lastChunk: { bytes: Buffer; view: DataView } | undefined;

/** Several results often lie in one chunk, and making a view of it is not free. */
function viewChunk(bytes: Buffer): DataView {
  if (bytes.length > SMALL_CHUNK_BYTES) return viewBytes(bytes);
  if (lastChunk?.bytes !== bytes) lastChunk = { bytes, view: viewBytes(bytes) };
  return lastChunk.view;
}

/** Steps through rows without making an object for any row or cell. */
export class WireScanner implements RowScanner {
  /** The current row's cell `n` is the `lengths[n]` bytes here from `starts[n]`, as text. */
  view!: DataView;
  readonly starts: number[];
  /** NULL is -1. */
  readonly lengths: number[];
  private readonly runs: Run[];
  private bytes!: Buffer;
  private nextRun = 0;
  private at = 0;
  private end = 0;

  constructor(runs: Run[], width: number) {
    this.runs = runs;
    this.starts = new Array(width).fill(0);
    this.lengths = new Array(width).fill(0);
  }

  next(): boolean {
    if (this.at === this.end) {
      const run = this.runs[this.nextRun++];
      if (!run) return false;
      this.bytes = run.bytes;
      this.view = run.view;
      this.at = run.start;
      this.end = run.end;
    }
    const { view, starts, lengths } = this;
    const rowEnd = this.at + 1 + view.getInt32(this.at + 1);
    let at = this.at + ROW_HEADER_BYTES;
    for (let column = 0; column < starts.length; column++) {
      const length = view.getInt32(at);
      starts[column] = at + 4;
      lengths[column] = length;
      at += length < 0 ? 4 : 4 + length;
    }
    if (at !== rowEnd) throw new Error("A row does not have the columns that Postgres described.");
    this.at = at;
    return true;
  }

  isNull(column: number): boolean {
    return (this.lengths[column] as number) < 0;
  }

  readText(column: number): string {
    const start = this.starts[column] as number;
    return this.bytes.toString("utf8", start, start + (this.lengths[column] as number));
  }
}

/** One statement's result, whose rows stay in the bytes that Postgres sent. */
export class WireResult implements ScannableResult {
  columns: ResultColumn[] = [];
  count = 0;
  length = 0;
  byteLength = 0;
  /** For a commit: it holds on this server, but a cancel broke off its wait for a replica. */
  isUnreplicated = false;
  private readonly runs: Run[] = [];
  private decoded: Cell[][] | undefined;

  /** For embedded Postgres, whose rows come as strings. */
  static from({ columns, rows, count }: Result): WireResult {
    const result = Object.assign(new WireResult(), { columns, count });
    result.decoded = rows;
    for (const row of rows) {
      const cells = row.flatMap((cell) => {
        const bytes = Buffer.from(cell ?? "");
        return [int32(cell === null ? -1 : bytes.length), bytes];
      });
      const message = encode("D", int32(row.length).subarray(2), ...cells);
      result.addRows(message, 0, message.length, 1);
    }
    return result;
  }

  addRows(bytes: Buffer, start: number, end: number, count: number): void {
    this.runs.push({ bytes, view: viewChunk(bytes), start, end });
    this.length += count;
    this.byteLength += end - start;
  }

  scan(): WireScanner {
    return new WireScanner(this.runs, this.columns.length);
  }

  release(): void {
    // A socket's chunks are small, so a very large buffer holds one row and nothing else.
    for (const { bytes } of this.runs) freeIfLarge(bytes);
  }

  get rows(): Cell[][] {
    if (this.decoded) return this.decoded;
    const rows: Cell[][] = [];
    for (const row = this.scan(); row.next(); )
      rows.push(this.columns.map((_, at) => (row.isNull(at) ? null : row.readText(at))));
    this.decoded = rows;
    return rows;
  }
}
