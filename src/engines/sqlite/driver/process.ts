import type { ResultColumn } from "../../../database/connection.ts";
import { compileList, type ListFormat, type ReadList } from "../values/list-reader.ts";
import type { RawResult } from "../values/result.ts";
import { readError } from "./errors.ts";
import { LocalDatabase } from "./local-database.ts";
import type { Call, Group, GroupOutcome, Reply, Request, WrittenList } from "./protocol.ts";

/** How long a group of writes waits for another server's lock. Each then waits by itself. */
const GROUP_LOCK_WAIT_MS = 100;

const MAX_FORMATS = 1000;

const lists = new Map<string, { source: ResultColumn[]; read: ReadList }>();

/** Undefined if the server must look at the values itself. */
function writeList(
  formatJson: string,
  { columns, values, durationMs }: RawResult,
): WrittenList | undefined {
  if (lists.size === MAX_FORMATS) lists.clear();
  const { source, read } = lists.getOrInsertComputed(formatJson, () => {
    const format = JSON.parse(formatJson) as ListFormat;
    return { source: format.source, read: compileList(format) };
  });
  const data = Bun.deepEquals(columns, source) ? read(values) : undefined;
  return data && [JSON.stringify({ data }), data.length, durationMs];
}

function runMember(
  database: LocalDatabase,
  [sql, parameters, format]: Group["statements"][number],
  { writes, bytesEach }: Group,
): GroupOutcome {
  try {
    const result = database.run(sql, parameters, bytesEach);
    // A key that is checked at the commit could be mended, or broken, by another caller's write.
    if (!result.hasMore && !(writes && database.defers(sql)))
      return (format && writeList(format, result)) || result;
    database.closeCursor();
    return "overran";
  } catch (error) {
    return { error: database.describeError(error) };
  }
}

/** Each read has its own snapshot. Each write has a savepoint, so that it can fail by itself. */
function runGroup(database: LocalDatabase, group: Group): GroupOutcome[] {
  const { statements, writes } = group;
  if (writes) database.begin("commit", true, GROUP_LOCK_WAIT_MS);
  const deadline = performance.now() + group.timeoutMs;
  const outcomes: GroupOutcome[] = [];
  for (const statement of statements) {
    if (performance.now() > deadline) break;
    if (writes) database.savepoint("member", false);
    const outcome = runMember(database, statement, group);
    if (!database.isTransactionAlive) throw new Error("A write has rolled its group back.");
    outcomes.push(outcome);
    if (!writes) continue;
    if (typeof outcome === "object" && !("error" in outcome)) database.releaseSavepoint("member");
    else database.rollbackSavepoint("member");
  }
  return outcomes;
}

/**
 * A process that holds one connection. SQLite cannot be interrupted from JavaScript, so the server
 * stops a statement by killing its process. The log then has no commit, and so nothing is written.
 */
export function runDatabaseProcess(): Promise<number> {
  let database: LocalDatabase | undefined;
  // Ctrl-C reaches the whole process group, but the server must drain first.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => undefined);

  const perform = (call: Call): unknown => {
    if (call[0] === "open") {
      database = new LocalDatabase(call[1]);
      return undefined;
    }
    if (!database) throw new Error("The database is not open.");
    if (call[0] === "runGroup") return runGroup(database, call[1]);
    return Reflect.apply(database[call[0]], database, call.slice(1));
  };

  const answer = ({ calls, maxBytes = Number.POSITIVE_INFINITY }: Request): Reply => {
    try {
      const value = calls.map(perform).at(-1);
      const { bytes = 0 } = (value ?? {}) as Partial<RawResult>;
      return bytes > maxBytes ? { tooManyBytes: bytes } : { value };
    } catch (error) {
      return { error: database?.describeError(error) ?? readError(error) };
    }
  };

  return new Promise((exit) => {
    process.on("message", (request: Request) => process.send?.(answer(request)));
    process.on("disconnect", () => {
      // The last connection to close moves the log into the database file.
      database?.close();
      exit(0);
    });
  });
}
