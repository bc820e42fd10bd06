import type { Parameters } from "../database/connection.ts";
import { JOB_TABLE } from "../database/jobs.ts";
import { has } from "../model/compiled-query.ts";
import { ANY_TABLE } from "../model/whitelist/entry.ts";
import type { Plan, PreparedStatement } from "./plans.ts";
import type { ServedQuery } from "./served-query.ts";

/** All that decides what the database is asked, once the scopes have had their say. */
export interface Work {
  query: ServedQuery;
  plan: Plan;
  /** For each statement. The slots of `{step.column}` references are filled in as the steps run. */
  parameters: Parameters[];
  /** Names and values in turn, the role among them. */
  settings: string[];
  /** Present for an upload. It gets the count of rows of each statement in the last attempt. */
  rowCounts?: number[];
}

/** The tables that a piece of work may write. SQL that a scope has rewritten may write any. */
export function listWrites({ query: { entry, enqueues }, plan }: Work): string[] {
  if (entry.kind === "read") return [];
  const tables = (plan.rewritten ? undefined : entry.writes) ?? [ANY_TABLE];
  return enqueues.length > 0 ? [...tables, JOB_TABLE] : tables;
}

export const firstStatement = ({ plan }: Work): PreparedStatement =>
  plan.statements[0] as PreparedStatement;

/** Whether it may call the schema's own functions, which could leave anything on a connection. */
export const callsFunctions = ({ query, plan }: Work): boolean =>
  query.entry.callsFunctions === true || plan.rewritten;

/** Whether the caller gets none of its rows. */
export const skipsRows = ({ query: { entry } }: Work): boolean =>
  has(entry, "exec") || has(entry, "execresult");
