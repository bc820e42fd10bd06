import { Failure, gather, messageOf } from "../../../base/diagnostics.ts";
import { splitStatements } from "../../../language/statements.ts";
import { identifierOf, isSignificant, keyword, textOf } from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { PostgresError } from "../errors.ts";
import { decodeAll, encode, type Message, readStrings } from "../wire/messages.ts";
import type { EmbeddedPostgres } from "./postgres.ts";
import type { GuestAnswer, GuestRequest } from "./protocol.ts";

/** What a client has put in the session, in a form that can be put there again. */
interface GuestState {
  settings: [name: string, value: string][];
  /** By name, the message that makes each prepared statement. */
  statements: Map<string, Buffer>;
  /**
   * Postgres does not list settings such as `app.user_id`, so every dotted name that was sent is
   * asked about.
   */
  dottedNames: Set<string>;
  /** What the client was last told of the `REPORTED` settings. */
  reported: Map<string, string>;
}

const DOTTED_NAME = /\b[a-z_]\w{0,62}(?:\.[a-z_]\w{0,62})+/gi;
const IDLE = encode("Z", Buffer.from("I"));
const SYNC = encode("S");
/** They come last, since they may take away the right to set the others. */
const IDENTITY = ["session_authorization", "role"];
/**
 * A real server tells its client of these at the start, and of each change. Embedded Postgres does
 * not.
 */
const REPORTED =
  `application_name client_encoding DateStyle default_transaction_read_only in_hot_standby
  integer_datetimes IntervalStyle is_superuser search_path server_encoding server_version session_authorization
  standard_conforming_strings TimeZone`.split(/\s+/);

/** Names what cannot be moved out of the session. The second column moves on with each write. */
const STANDING = `SELECT CASE
    WHEN EXISTS (SELECT FROM pg_catalog.pg_locks WHERE locktype = 'advisory') THEN 'an advisory lock'
    WHEN EXISTS (SELECT FROM pg_catalog.pg_cursors WHERE is_holdable) THEN 'a cursor'
    WHEN EXISTS (SELECT FROM pg_catalog.pg_depend WHERE refobjid = pg_catalog.pg_my_temp_schema()
      AND refclassid = 'pg_catalog.pg_namespace'::pg_catalog.regclass) THEN 'a temporary table'
  END, pg_catalog.pg_snapshot_xmax(pg_catalog.pg_current_snapshot())`;

// Text goes both ways in hex, because the client may have chosen another encoding.
const literal = (text: string): string =>
  `pg_catalog.convert_from(pg_catalog.decode('${Buffer.from(text).toString("hex")}', 'hex'), 'UTF8')`;

async function selectPairs<Value = string>(
  database: EmbeddedPostgres,
  sql: string,
): Promise<[string, Value][]> {
  const json =
    "coalesce(pg_catalog.json_agg(pg_catalog.json_build_array(a, b))::pg_catalog.text, '[]')";
  const { rows } = await database.run(
    `SELECT pg_catalog.encode(pg_catalog.convert_to(${json}, 'UTF8'), 'hex') FROM (${sql}) q (a, b)`,
  );
  return JSON.parse(Buffer.from(String(rows[0]?.[0]), "hex").toString());
}

const valuesOf = (names: string[]): string =>
  `SELECT name, pg_catalog.current_setting(name, true) AS value FROM pg_catalog.unnest('{${names}}'::pg_catalog.text[]) name`;

/**
 * Postgres keeps the whole text that a PREPARE came in, and the rest of that must not run again.
 */
function prepareMessage(name: string, text: string): Buffer | undefined {
  const statements = gather([], () => splitStatements(tokenizeSql(text))) ?? [];
  const own = statements.findLast(({ tokens }) => {
    const [first, second] = tokens.filter(isSignificant);
    return keyword(first) === "prepare" && second && identifierOf(second) === name;
  });
  return own && encode("Q", textOf(own.tokens));
}

async function save(database: EmbeddedPostgres, state: GuestState): Promise<void> {
  state.settings = await selectPairs(
    database,
    `SELECT name, setting FROM pg_catalog.pg_settings WHERE source = 'session'
       AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')
     UNION ALL SELECT * FROM (${valuesOf([...state.dottedNames, ...IDENTITY])}) unlisted
       WHERE value <> '' AND name NOT IN (SELECT name FROM pg_catalog.pg_settings)`,
  );
  state.dottedNames = new Set(state.settings.flatMap(([name]) => name.match(DOTTED_NAME) ?? []));
  const prepared = await selectPairs<string | null>(
    database,
    "SELECT name, CASE WHEN from_sql THEN statement END FROM pg_catalog.pg_prepared_statements",
  );
  const kept = new Map<string, Buffer>();
  for (const [name, text] of [...prepared, ["", null] as const]) {
    const message = text === null ? state.statements.get(name) : prepareMessage(name, text);
    if (message) kept.set(name, message);
  }
  state.statements = kept;
}

/**
 * A statement that no longer fits the tables stays away, and the client hears of that when it next
 * uses it.
 */
async function prepareAgain(
  database: EmbeddedPostgres,
  message: Buffer | undefined,
): Promise<void> {
  if (message) await database.relay(Buffer.concat([message, SYNC]));
}

async function restore(
  database: EmbeddedPostgres,
  { settings, statements }: GuestState,
): Promise<void> {
  const calls = settings
    .toSorted(([a], [b]) => IDENTITY.indexOf(a) - IDENTITY.indexOf(b))
    .map(
      ([name, value]) =>
        `pg_catalog.set_config(${literal(name)}, ${literal(value)}, false) IS NULL`,
    );
  await database.run(`SELECT ${calls.join(", ")}`);
  for (const message of statements.values()) await prepareAgain(database, message);
}

async function reportChanges(database: EmbeddedPostgres, state: GuestState): Promise<Buffer> {
  const known = state.reported;
  state.reported = new Map(await selectPairs(database, valuesOf(REPORTED)));
  const changed = [...state.reported].filter(([name, value]) => known.get(name) !== value);
  return Buffer.concat(changed.map((pair) => encode("S", ...pair)));
}

function remember(state: GuestState, sent: Message[], replies: Message[]): void {
  // After an error Postgres skips the rest, so the statements that it made are the first so many.
  let parsed = replies.filter(({ type }) => type === "1").length;
  for (const { type, body } of sent) {
    if (type === "Q") state.statements.delete("");
    if (type === "P" && parsed-- > 0)
      state.statements.set(readStrings(body, 1).join(), encode(type, body));
    if (!"QPB".includes(type)) continue;
    for (const name of body.toString("latin1").match(DOTTED_NAME) ?? [])
      state.dottedNames.add(name.toLowerCase());
  }
}

/**
 * Outside clients, who take turns with the server in the one session. A client's state stays in the
 * session until anyone else needs it. It is then saved and cleared, and put back on the client's
 * next turn.
 */
export class Guests {
  private readonly states = new Map<number, GuestState>();
  private seated: GuestState | undefined;

  /** Must come before any other use of the session. If it throws, the session is not to be used. */
  async vacate(database: EmbeddedPostgres, keepsState = true): Promise<void> {
    if (!this.seated) return;
    try {
      if (keepsState) await save(database, this.seated);
      await database.run("DISCARD ALL");
      this.seated = undefined;
    } catch (error) {
      throw new Failure(`Cannot clear an outside client's session: ${messageOf(error)}`);
    }
  }

  async answer(database: EmbeddedPostgres, request: GuestRequest): Promise<GuestAnswer> {
    if (request.step === "leave") return this.leave(database, request.id);
    if (request.step === "join") {
      const dottedNames = new Set(
        request.settings.flatMap(([name]) => name.toLowerCase().match(DOTTED_NAME) ?? []),
      );
      this.states.set(request.id, {
        settings: request.settings,
        statements: new Map(),
        dottedNames,
        reported: new Map(),
      });
    }
    const state = this.states.get(request.id);
    if (!state)
      throw new PostgresError({ code: "57P01", message: "Embedded Postgres was restarted." });
    if (this.seated !== state) {
      await this.vacate(database);
      this.seated = state;
      await restore(database, state);
    }
    if (request.step === "send") return this.relay(database, state, request.bytes);
    return { bytes: await reportChanges(database, state) };
  }

  private async relay(
    database: EmbeddedPostgres,
    state: GuestState,
    sent: Uint8Array,
  ): Promise<GuestAnswer> {
    const bytes = await database.relay(sent);
    const replies = decodeAll(bytes);
    remember(state, decodeAll(sent), replies);
    const last = replies.at(-1);
    if (last?.type !== "Z" || last.body.toString() !== "I")
      return { bytes, holds: "an open transaction" };
    const [holds, writeMark] = (await database.run(STANDING)).rows[0] ?? [];
    const changes = await reportChanges(database, state);
    // Those queries have replaced the unnamed statement, which some drivers bind in their next
    // round.
    await prepareAgain(database, state.statements.get(""));
    const answer = Buffer.concat([bytes.subarray(0, -IDLE.length), changes, IDLE]);
    return { bytes: answer, holds: holds?.toString(), writeMark: String(writeMark) };
  }

  private async leave(database: EmbeddedPostgres, id: number): Promise<GuestAnswer> {
    if (this.seated && this.seated === this.states.get(id)) {
      // A Sync alone would commit half a pipeline, and after an error nothing but a Sync is heard.
      for (const message of [encode("Q", "ROLLBACK"), SYNC, encode("Q", "ROLLBACK")])
        await database.relay(message);
      await this.vacate(database, false);
    }
    this.states.delete(id);
    return { bytes: new Uint8Array() };
  }
}
