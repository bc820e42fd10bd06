import type { Result } from "../../database/connection.ts";
import type { Lender, Link, Needs, Rows } from "../../database/lender.ts";
import { SESSION_SETTINGS } from "../../engines/postgres/sql.ts";
import { rowsOf } from "../../engines/postgres/values/function-rows.ts";

interface Query {
  values(): PromiseLike<Rows>;
  raw(): PromiseLike<Result["rows"] & Pick<Result, "columns" | "count">>;
}

/**
 * What Bun.sql and postgres have in common. A pool, a reserved connection and a transaction each
 * have a part of it.
 */
export interface Handle {
  (strings: TemplateStringsArray): Query;
  unsafe(text: string, parameters?: unknown[], options?: object): Query;
  /** Only postgres has this. */
  typed?(value: unknown, type: number): unknown;
  begin?<T>(mode: string, work: (handle: Handle) => Promise<T>): Promise<T>;
  savepoint?<T>(work: (handle: Handle) => Promise<T>): Promise<T>;
  release?(): unknown;
  options?: { max?: number; prepare?: boolean };
}

type Place = "pool" | "connection" | "transaction";

/** Left to infer a parameter's type, postgres would encode the text once more. */
const UNKNOWN_TYPE = 705;
const PREPARED = { prepare: true, simple: false };
const MAX_ATTEMPTS = 10;

/** The values under which Postgres computes and prints as it does for the server. */
const GOOD_ENOUGH: Record<keyof typeof SESSION_SETTINGS, RegExp> = {
  TimeZone: /^(Etc\/)?(UTC|GMT)$/i,
  DateStyle: /^ISO/,
  IntervalStyle: /^postgres$/,
  extra_float_digits: /^[1-3]$/,
  bytea_output: /^hex$/,
  standard_conforming_strings: /^on$/,
};

const currentValues = (names: string[]): string[] =>
  names.map((name) => `pg_catalog.current_setting('${name}')`);

const setting = (names: string[]): string[] =>
  names.map((name, index) => `pg_catalog.set_config('${name}', $${index + 1}, true)`);

/** Bun.sql, postgres and the server each keep it in another place. */
function sqlStateOf(error: unknown): string {
  const { errno, code, fields } = (error ?? {}) as {
    errno?: unknown;
    code?: unknown;
    fields?: { code: string };
  };
  return String(errno ?? code ?? fields?.code);
}

/** Lends a pool, a connection or a transaction of Bun.sql or postgres. */
export class Driver implements Lender, Link {
  private readonly db: Handle;
  /** The settings that each call must change for itself. They are looked up once. */
  private corrections: Promise<Record<string, string>> | undefined;
  private needsNoCorrections = false;
  /** Savepoints on one connection must not overlap, so calls take turns while there is one. */
  private lastTurn: Promise<unknown> | undefined;
  private readonly templates = new Map<string, TemplateStringsArray>();

  constructor(db: Handle) {
    this.db = db;
  }

  run(text: string, parameters: (string | null)[], mode?: "raw" | "once"): PromiseLike<Rows> {
    const { db } = this;
    const { typed } = db;
    const query = typed
      ? db.unsafe(
          text,
          parameters.map((value) => typed(value, UNKNOWN_TYPE)),
          mode === "once" ? {} : PREPARED,
        )
      : parameters.length > 0 || mode
        ? db.unsafe(text, parameters)
        : db(this.templateOf(text));
    if (mode !== "raw") return query.values();
    const binary = !typed && parameters.length > 0 && db.options?.prepare !== false;
    return query
      .raw()
      .then((rows) => rowsOf({ rows, columns: rows.columns, count: rows.count }, binary));
  }

  /** Bun.sql prepares a statement without parameters only if it comes as a template. */
  private templateOf(text: string): TemplateStringsArray {
    const template =
      this.templates.get(text) ??
      (Object.defineProperty([text], "raw", { value: [text] }) as never);
    this.templates.set(text, template);
    return template;
  }

  private get isOneConnection(): boolean {
    return Boolean(this.db.savepoint ?? this.db.release) || this.db.options?.max === 1;
  }

  /** On a single connection, the caller may have sent BEGIN itself. */
  async place(): Promise<Place> {
    if (this.db.savepoint) return "transaction";
    if (!this.isOneConnection) return "pool";
    const [row] = await this.run(
      "SELECT pg_catalog.now() <> pg_catalog.statement_timestamp()",
      [],
      "once",
    );
    return row?.[0] ? "transaction" : this.db.release ? "connection" : "pool";
  }

  private async findCorrections(): Promise<Record<string, string>> {
    try {
      const names = Object.keys(GOOD_ENOUGH) as (keyof typeof GOOD_ENOUGH)[];
      const [row = []] = await this.run(`SELECT ${currentValues(names)}`, [], "once");
      const wrong = names.filter((name, index) => !GOOD_ENOUGH[name].test(String(row[index])));
      this.needsNoCorrections = wrong.length === 0;
      return Object.fromEntries(wrong.map((name) => [name, SESSION_SETTINGS[name]]));
    } catch (error) {
      this.corrections = undefined;
      throw error;
    }
  }

  lend<T>(needs: Needs, work: (link: Link) => Promise<T>): Promise<T> {
    const isPlain = !needs.atomic && !needs.timeoutMs && !needs.isolation;
    if (isPlain && this.needsNoCorrections && !this.lastTurn) return work(this);
    const start = async (): Promise<T> => {
      this.corrections ??= this.findCorrections();
      await this.corrections;
      return isPlain && this.needsNoCorrections ? work(this) : this.retrying(needs, work);
    };
    if (!this.isOneConnection) return start();
    const turn = (this.lastTurn ?? Promise.resolve()).then(start, start).finally(() => {
      if (this.lastTurn === turn) this.lastTurn = undefined;
    });
    this.lastTurn = turn;
    return turn;
  }

  private async retrying<T>(needs: Needs, work: (link: Link) => Promise<T>): Promise<T> {
    const place = await this.place();
    // All tries share one `@timeout`.
    const endsAt = needs.timeoutMs && performance.now() + needs.timeoutMs;
    for (let attempt = 1; ; attempt++) {
      const timeoutMs = endsAt && Math.max(1, Math.ceil(endsAt - performance.now()));
      try {
        return await this.section(place, { ...needs, timeoutMs }, work);
      } catch (error) {
        const mayRetry =
          needs.isolation && place !== "transaction" && /^40(001|P01)$/.test(sqlStateOf(error));
        if (!mayRetry || attempt === MAX_ATTEMPTS || (endsAt && performance.now() >= endsAt))
          throw error;
        await new Promise((resolve) =>
          setTimeout(resolve, Math.random() * Math.min(250, 5 * 2 ** attempt)),
        );
      }
    }
  }

  /** Runs `work` in a transaction or a savepoint, under settings that end with it. */
  async section<T>(
    place: Place,
    { isolation, timeoutMs }: Needs,
    work: (link: Link) => Promise<T>,
  ): Promise<T> {
    this.corrections ??= this.findCorrections();
    const settings = {
      ...(await this.corrections),
      ...(timeoutMs && { statement_timeout: String(timeoutMs) }),
    };
    const names = Object.keys(settings);
    return this.transact(
      place,
      `${isolation ? `ISOLATION LEVEL ${isolation} ` : ""}NOT DEFERRABLE`,
      async (db) => {
        const link = new Driver(db);
        if (names.length === 0) return work(link);
        const change = `SELECT ${[...currentValues(names), ...setting(names)]}`;
        const [before = []] = await link.run(change, Object.values(settings));
        const result = await work(link);
        if (place === "transaction")
          await link.run(`SELECT ${setting(names)}`, before.slice(0, names.length).map(String));
        return result;
      },
    );
  }

  private async transact<T>(
    place: Place,
    mode: string,
    work: (db: Handle) => Promise<T>,
  ): Promise<T> {
    const { db } = this;
    // Both drivers would await the items of a list that the callback returns.
    const boxed = async (inner: Handle): Promise<{ value: T }> => ({ value: await work(inner) });
    if (db.savepoint) return (await db.savepoint(boxed)).value;
    if (db.begin && place !== "transaction") return (await db.begin(mode, boxed)).value;
    const [begin, commit, rollback] =
      place === "transaction"
        ? ["SAVEPOINT squeal", "RELEASE squeal", "ROLLBACK TO squeal; RELEASE squeal"]
        : [`BEGIN ${mode}`, "COMMIT", "ROLLBACK"];
    await this.run(begin, [], "once");
    const value = await work(db).catch(async (error) => {
      await this.run(rollback, [], "once").then(undefined, () => undefined);
      throw error;
    });
    await this.run(commit, [], "once");
    return value;
  }
}

const drivers = new WeakMap<object, Driver>();

export function lenderOf(db: unknown): Lender {
  const known = drivers.get(db as object);
  if (known) return known;
  if (typeof (db as Lender | undefined)?.lend === "function") return db as Lender;
  if (typeof (db as Handle | undefined)?.unsafe !== "function")
    throw new TypeError(
      "The first argument must be Bun.sql, postgres or ctx.db. For other drivers, use .toSql().",
    );
  const driver = new Driver(db as Handle);
  drivers.set(db as object, driver);
  return driver;
}
