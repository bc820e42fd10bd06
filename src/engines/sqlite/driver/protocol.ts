import type { Parameters as Values } from "../../../database/connection.ts";
import type { RawResult } from "../values/result.ts";
import type { ErrorFields } from "./errors.ts";
import type { LocalDatabase } from "./local-database.ts";
import type { OpenOptions } from "./open.ts";

// The messages between the server and a process that runs its statements.

export const PROCESS_COMMAND = "__sqlite";

type Method = {
  [Name in keyof LocalDatabase]: LocalDatabase[Name] extends (...args: never) => unknown
    ? Name
    : never;
}[keyof LocalDatabase];

/** A method of `LocalDatabase` and its arguments, or one of the process's own. */
export type Call =
  | { [Name in Method]: [Name, ...Parameters<LocalDatabase[Name]>] }[Method]
  | ["open", OpenOptions]
  | ["runGroup", Group];

export interface Request {
  /** They are made in turn, until one throws. */
  calls: Call[];
  /** Rows that take more than this are not sent. */
  maxBytes?: number;
}

/** The last call's value, or the first error. */
export type Reply = { value: unknown } | { error: ErrorFields } | { tooManyBytes: number };

/** Several callers' statements. Writes are left uncommitted, in one transaction. */
export interface Group {
  /** `format` is a `ListFormat` as JSON. */
  statements: [sql: string, parameters: Values, format: string | undefined][];
  writes: boolean;
  bytesEach: number;
  timeoutMs: number;
}

/** Rows that are JSON already, and how many they are. */
export type WrittenList = [listAnswer: string, count: number, durationMs: number | undefined];

export type GroupOutcome = RawResult | WrittenList | { error: ErrorFields } | "overran" | "not run";
