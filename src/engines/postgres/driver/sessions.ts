// Starting a session on a server, with the settings that Squeal relies on.

import { ConnectionLost, RefusedByStandby } from "../../../database/connection.ts";
import { type Endpoint, startupParameters } from "../address/dialer.ts";
import { localSettingsSql } from "../address/settings.ts";
import { SESSION_SETTINGS } from "../sql.ts";
import { type Reply, WireClient } from "../wire/client.ts";
import type { WireResult } from "../wire/result.ts";

/** Only a mutation's own transaction may write. */
const STARTUP_SETTINGS = { ...SESSION_SETTINGS, default_transaction_read_only: "on" };
const PINNED_NAMES = new Set(Object.keys(STARTUP_SETTINGS).map((name) => name.toLowerCase()));
/** Classes of error after which the server closes the session. */
const SESSION_ENDED = /^(08|57P|25P0[34])/;

/** A connection string cannot change the settings that Squeal relies on. */
const withoutPinned = (settings: Iterable<[string, string]>): [string, string][] =>
  [...settings].filter(([name]) => !PINNED_NAMES.has(name));

/** The statements that give one transaction its settings, where a pooler drops a session's. */
export function listLocalSettings({ address }: Endpoint): string[] {
  const asked = localSettingsSql(new Map(withoutPinned(address.startup.settings)));
  const pinned = Object.entries(SESSION_SETTINGS).map(
    ([name, value]) => `SET LOCAL ${name} = '${value}'`,
  );
  return asked ? [...pinned, asked] : pinned;
}

/**
 * A client with `pinned: false` has the server's own settings, and those of the connection string.
 */
export function openClient(
  endpoint: Endpoint,
  { pinned, writable }: { pinned: boolean; writable?: boolean },
): Promise<WireClient> {
  const asked = startupParameters(endpoint);
  const own = writable ? SESSION_SETTINGS : STARTUP_SETTINGS;
  const settings = pinned
    ? { ...Object.fromEntries(withoutPinned(Object.entries(asked))), ...own }
    : asked;
  return WireClient.connect(endpoint, settings);
}

/** What to throw for a reply, if anything. `failedSql` is the statement that the error is for. */
export function findFailure({ error, lost }: Reply, failedSql = ""): Error | undefined {
  if (lost || !error) return lost;
  const { code, routine } = error.fields;
  if (SESSION_ENDED.test(code)) return new ConnectionLost(error.message);
  // A standby can begin neither a transaction that writes nor a serializable one.
  if (code === "0A000" && routine?.endsWith("_check_hook") && failedSql.startsWith("BEGIN"))
    return new RefusedByStandby(error.message);
  return error;
}

/** Runs a text of statements on a bare client, and returns the last one's result. */
export async function queryLast(client: WireClient, sql: string): Promise<WireResult> {
  const reply = await client.query(sql);
  const failure = reply.error ?? reply.lost;
  if (failure) throw failure;
  return reply.results.at(-1) as WireResult;
}
