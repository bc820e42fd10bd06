import { DatabaseSync, type SQLOutputValue } from "node:sqlite";

/** SQLite's functions of time, each with the places of its arguments that may mean the present. */
const TIME_ARGUMENTS: Record<string, number[]> = {
  date: [0],
  time: [0],
  datetime: [0],
  julianday: [0],
  unixepoch: [0],
  strftime: [1],
  timediff: [0, 1],
};
const KEYWORDS = { current_date: "date", current_time: "time", current_timestamp: "datetime" };

function replacePresent(name: string, values: SQLOutputValue[], now: string): SQLOutputValue[] {
  const result = [...values];
  for (const at of TIME_ARGUMENTS[name] ?? []) {
    const word = String(result[at]).toLowerCase();
    if (at === result.length || word === "now") result[at] = now;
    // This modifier may also stand first, and then implies the present.
    else if (/^subsec(ond)?$/.test(word)) result.splice(at, 0, now);
  }
  return result;
}

/**
 * Makes `now` the present for a connection, so that a test's times do not depend on when each
 * statement ran. The functions themselves are SQLite's own, called on a second connection.
 */
export function stopClock(database: DatabaseSync, now: string): void {
  const builtIn = new DatabaseSync(":memory:", { readBigInts: true });
  const call = (name: string, written: SQLOutputValue[]): SQLOutputValue => {
    const values = replacePresent(name, written, now);
    const sql = `SELECT ${name}(${values.map(() => "?").join()}) AS value`;
    return builtIn.prepare(sql).get(...values)?.value ?? null;
  };
  const options = { varargs: true, deterministic: true, useBigIntArguments: true };
  for (const name of Object.keys(TIME_ARGUMENTS))
    database.function(name, options, (...values) => call(name, values));
  for (const [keyword, name] of Object.entries(KEYWORDS))
    database.function(keyword, () => call(name, []));
}
