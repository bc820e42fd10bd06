import type { AfterEvent, DuringEvent, ErrorEvent, Scope, Values } from "@squeal/server";
import { SESSION_SETTINGS } from "../engines/postgres/sql.ts";
import { has } from "../model/compiled-query.ts";
import { isStepReference } from "../model/whitelist/entry.ts";
import { fromScope, Refusal, RequestError } from "./errors.ts";
import type { Work } from "./execution.ts";
import { ScopeContext } from "./http/context.ts";
import type { Exchange } from "./http/exchange.ts";
import { HeldHeaders } from "./http/held-headers.ts";
import type { Pipeline } from "./pipeline.ts";
import { type Host, ScopeDatabase } from "./scopes/database.ts";
import type { AppliedScope, Hook } from "./scopes/registry.ts";
import type { StandingWrite } from "./scopes/standing-write.ts";
import type { ServedQuery } from "./served-query.ts";
import type { Session } from "./session.ts";
import { type Outcome, Results, requireAtMostOne } from "./values/results.ts";
import { Variables } from "./variables.ts";

const RESERVED_SETTINGS = new Set(
  ["role", "session_authorization", "client_encoding", ...Object.keys(SESSION_SETTINGS)].map(
    (name) => name.toLowerCase(),
  ),
);

const AT_ONCE = Promise.resolve();

/** What scopes see of a call. One object goes through all four hooks. */
class Event implements Omit<DuringEvent & AfterEvent & ErrorEvent, "executor" | "error"> {
  readonly name: string;
  readonly hash: string;
  readonly kind: "read" | "mutation";
  readonly isPush: boolean;
  readonly scopes: Record<string, string>;
  role: string | undefined;
  settings: Record<string, string> = {};
  executor: DuringEvent["executor"] | undefined;
  error: RequestError | undefined;
  readonly #call: Call;

  constructor(call: Call, isPush: boolean) {
    const { entry, scopeArguments } = call.query;
    this.#call = call;
    this.name = entry.name;
    this.hash = entry.hash;
    this.kind = entry.kind;
    this.isPush = isPush;
    this.scopes = { ...scopeArguments };
  }

  get query(): string {
    return this.#call.rewritten ?? this.#call.query.planFor(this.#call.variables.stateOf).text;
  }

  set query(text: string) {
    if (typeof text !== "string") throw new TypeError("event.query must be a string.");
    if (text !== this.query) this.#call.rewritten = text;
  }

  get isRewritten(): boolean {
    return this.#call.rewritten !== undefined;
  }

  get variables(): Values {
    return this.#call.variables.values;
  }

  set variables(values: Values) {
    this.#call.variables.values = values;
  }

  get results(): Values[] {
    return this.#call.results?.objects as Values[];
  }

  set results(rows: Values[]) {
    if (this.#call.results) this.#call.results.objects = rows;
  }

  get rowCount(): number {
    return this.#call.results?.outcome.count as number;
  }
}

/**
 * For a scope that is on a query twice. Its `duringExecute` hooks overlap, and each must keep its
 * own argument.
 */
function withArgument(event: Event, name: string, argument: string): Event {
  const scopes = { ...event.scopes, [name]: argument };
  return new Proxy(event, {
    get: (target, key) => (key === "scopes" ? scopes : Reflect.get(target, key)),
    set: (target, key, value) => Reflect.set(target, key, value),
  });
}

/** One query in one request, on its way through its scopes. */
export class Call implements Host {
  readonly query: ServedQuery;
  readonly variables: Variables;
  readonly context: ScopeContext;
  rewritten: string | undefined;
  results: Results | undefined;
  session: Session | undefined;
  lending: Promise<unknown> | undefined;
  /** While this is set, what scopes put in the response waits for `sendHeaders`. */
  heldHeaders: HeldHeaders | undefined;
  readonly standingWrites: StandingWrite[] = [];
  private readonly pipeline: Pipeline;
  private readonly exchange: Exchange;
  private database: ScopeDatabase | undefined;
  private readonly event: Event;
  /** A scope that is written twice on a query still has one instance. */
  private readonly instances: (Scope | undefined)[] = [];

  /** Throws if the variables are not valid, before any scope has run. */
  constructor(
    pipeline: Pipeline,
    query: ServedQuery,
    sent: unknown,
    exchange: Exchange,
    isPush = false,
  ) {
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.query = query;
    this.variables = new Variables(query, sent);
    this.context = new ScopeContext(exchange, this);
    this.event = new Event(this, isPush);
  }

  get db(): ScopeDatabase {
    this.database ??= new ScopeDatabase(this.pipeline, this.exchange, this);
    return this.database;
  }

  get isRead(): boolean {
    return this.query.entry.kind === "read";
  }

  /**
   * What must not show in the log, should an error repeat it. The claims are among the exchange's
   * credentials.
   */
  get secrets(): unknown {
    const settings = { ...this.event.settings, "request.jwt.claims": undefined };
    return [this.variables.secrets, settings, this.exchange.secrets()];
  }

  holdHeaders(): void {
    if (this.query.scopes.length > 0) this.heldHeaders = new HeldHeaders();
  }

  sendHeaders(): void {
    if (this.heldHeaders?.count) this.heldHeaders.applyTo(this.exchange.headers);
    this.heldHeaders = undefined;
  }

  private invoke({ name, argument, slot, create, hooks }: AppliedScope, hook: Hook): unknown {
    if (!hooks.includes(hook)) return undefined;
    const instance = this.instances[slot] ?? create();
    this.instances[slot] = instance;
    return instance[hook]?.(
      (this.event.scopes[name] === argument
        ? this.event
        : withArgument(this.event, name, argument)) as never,
      this.context,
    );
  }

  private async runHooks(hook: Hook, scopes: AppliedScope[], session: Session): Promise<void> {
    this.session = session;
    this.lending = AT_ONCE;
    let headersBefore = 0;
    // What `beforeExecute` sets outlives a failure, unless it may stand for a write that the
    // failure undoes.
    const keepEarlyHeaders = (): void => {
      if (hook === "beforeExecute" && !session.scopeWrites) this.heldHeaders?.keepFrom(0);
    };
    try {
      for (const scope of scopes) {
        headersBefore = this.heldHeaders?.count ?? 0;
        if (session.stopped) throw session.stopped;
        const returned = this.invoke(scope, hook);
        if (returned !== undefined) await returned;
        keepEarlyHeaders();
      }
      if (this.database) await ScopeDatabase.idle(this.database);
    } catch (thrown) {
      // A hook that sets a header and then refuses means it for the refusal. One that crashes meant
      // it for a success.
      if (thrown instanceof Refusal) this.heldHeaders?.keepFrom(headersBefore);
      keepEarlyHeaders();
      throw fromScope(thrown);
    } finally {
      if (hook === "beforeExecute") this.heldHeaders?.endPreparation();
      this.lending = undefined;
    }
  }

  /** Runs `beforeExecute`, and returns what Postgres is then to be asked. */
  async prepare(session: Session): Promise<Work> {
    const { query, variables } = this;
    if (query.scopes.length > 0) await this.runHooks("beforeExecute", query.scopes, session);
    variables.checkAfterScopes();
    const plan =
      this.rewritten === undefined
        ? query.planFor(variables.stateOf)
        : query.planOfText(this.rewritten);
    const parameters = plan.statements.map(({ sql }) =>
      sql.slots.map((slot) => (isStepReference(slot.variable) ? null : variables.bind(slot))),
    );
    return { query, plan, parameters, settings: this.settings() };
  }

  private settings(): string[] {
    const { role, settings } = this.event;
    const pairs: string[] = [];
    for (const name in settings) {
      const value: unknown = settings[name];
      if (RESERVED_SETTINGS.has(name.toLowerCase()))
        throw fromScope(new Error(`event.settings cannot set ${name}.`));
      if (value !== undefined && value !== null)
        pairs.push(name, typeof value === "object" ? JSON.stringify(value) : String(value));
    }
    if (role === undefined) return pairs;
    // To Postgres, "none" means the connection's own role, with all its privileges.
    if (typeof role !== "string" || role === "" || role === "none")
      throw fromScope(new Error("event.role must name a role."));
    return [...pairs, "role", role];
  }

  /**
   * Runs `duringExecute` beside the statement, and waits for both. The first failure stops the
   * session.
   */
  async during<T>(
    session: Session,
    statement: Promise<T>,
    rowsOf: (value: T) => Values[],
  ): Promise<T> {
    let completed = false;
    const done = statement.finally(() => {
      completed = true;
    });
    let rows: Promise<Values[]> | undefined;
    this.event.executor = {
      get query() {
        rows ??= done.then(rowsOf);
        rows.catch(() => undefined);
        return rows;
      },
      settled: done.then(
        () => undefined,
        () => undefined,
      ),
      get completed() {
        return completed;
      },
      abort: (reason) => session.stop(fromScope(reason ?? new Error("A scope aborted the query."))),
    };
    // A read lets go of its connection by itself, and a stream's own hooks would wait for its end.
    const lends = session.options.writes || session.options.shared;
    if (lends) this.lending = done;
    const headersBefore = this.heldHeaders?.count ?? 0;
    const hooks = this.query.scopes.map(async (scope) => {
      try {
        await this.invoke(scope, "duringExecute");
      } catch (thrown) {
        // A hook that awaits the statement throws the statement's own error, which is no refusal.
        if (completed) await done;
        if (thrown instanceof Refusal) this.heldHeaders?.keepFrom(headersBefore);
        throw fromScope(thrown);
      }
    });
    const [value] = await Promise.all([done, ...hooks]);
    if (lends && this.database) await ScopeDatabase.idle(this.database);
    if (lends) this.lending = undefined;
    return value;
  }

  /**
   * Takes a statement's outcome through `duringExecute` and `afterExecute`, and returns the answer,
   * `{"data":…}`.
   */
  async complete(session: Session, statement: Promise<Outcome>): Promise<string> {
    const { entry, hooks } = this.query;
    this.heldHeaders?.startAttempt();
    const accept = (outcome: Outcome): Results => {
      if (has(entry, "one")) requireAtMostOne(outcome.length);
      this.results = new Results(outcome, this.query.pluck);
      return this.results;
    };
    const results = hooks.has("duringExecute")
      ? await this.during(session, statement.then(accept), (one) => one.objects)
      : accept(await statement);
    if (hooks.has("afterExecute")) await this.afterExecute(session);
    if (has(entry, "exec")) return '{"data":null}';
    if (!results.outcome.returnsRows) return `{"data":{"rowsAffected":${results.outcome.count}}}`;
    const { json, length, listAnswer } = results.encoded(",");
    if (!has(entry, "one")) return listAnswer ?? `{"data":[${json}]}`;
    requireAtMostOne(length);
    return `{"data":${length === 0 ? "null" : json}}`;
  }

  afterExecute(session: Session): Promise<void> {
    return this.runHooks("afterExecute", this.query.scopesInReverse, session);
  }

  /**
   * Runs `afterError`. A hook may choose another answer with `ctx.throw`, but cannot hide that the
   * outcome is unknown.
   */
  async afterError(error: RequestError, onFault: (thrown: unknown) => void): Promise<RequestError> {
    this.event.error = error;
    // The request's transaction is gone, and what these hooks write stands by itself.
    this.database = new ScopeDatabase(this.pipeline, this.exchange, {
      session: undefined,
      lending: undefined,
      isRead: true,
      standingWrites: [],
    });
    for (const scope of this.query.hooks.has("afterError") ? this.query.scopesInReverse : []) {
      try {
        await this.invoke(scope, "afterError");
      } catch (thrown) {
        if (!(thrown instanceof RequestError)) onFault(thrown);
        else if (error.code !== "OUTCOME_UNKNOWN") this.event.error = thrown;
      }
    }
    return this.event.error;
  }
}
