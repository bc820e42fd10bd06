import type { Enqueue, Scope, Values } from "@squeal/server";
import type { Lender } from "../database/lender.ts";
import { has } from "../model/compiled-query.ts";
import { internal, RequestError } from "../model/request-error.ts";
import { fromScope, Refusal, toRequestError } from "./errors.ts";
import { mayHaveStored, type StoredFile, Upload } from "./files.ts";
import { ScopeContext } from "./http/context.ts";
import type { Exchange } from "./http/exchange.ts";
import { HeldHeaders } from "./http/held-headers.ts";
import { createEnqueue, requireJobs } from "./jobs.ts";
import type { Pipeline } from "./pipeline.ts";
import { hookDatabase, ScopeDatabase } from "./scopes/database.ts";
import { createExecutorView, Event, withArgument } from "./scopes/event.ts";
import type { AppliedScope, Hook } from "./scopes/registry.ts";
import type { ServedQuery } from "./served-query.ts";
import type { SessionOptions } from "./sessions/options.ts";
import type { Session } from "./sessions/session.ts";
import { type Outcome, Results, requireAtMostOne, unexpectedRows } from "./values/results.ts";
import type { EncodedRows } from "./values/rows.ts";
import { Variables } from "./variables.ts";
import type { Work } from "./work.ts";

/** How long a call's `afterError` hooks may keep its caller waiting. */
const AFTER_ERROR_MS = 5000;

const NO_FILES: ReadonlyMap<string, StoredFile> = new Map();

/**
 * One query in one request, on its way through its scopes. A task calls `prepare`, starts the
 * statement, and hands it to `complete`. If either throws, it calls `fail`.
 */
export class Call {
  readonly query: ServedQuery;
  variables: Variables;
  readonly exchange: Exchange;
  private readonly pipeline: Pipeline;
  private context: ScopeContext;
  private readonly upload: Upload | undefined;
  private event: Event;
  /** A scope that is written twice on a query still has one instance. */
  private readonly instances: (Scope | undefined)[] = [];
  private ownDatabase: ScopeDatabase | undefined;
  private databaseAfterEnd: ScopeDatabase | undefined;
  private ownResults: Results | undefined;
  /** What the scopes had written before they could know a file's key. */
  private writesBeforeFiles: string[] | undefined;
  private held: HeldHeaders | undefined;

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
    this.upload = sent instanceof Upload ? sent : undefined;
    this.variables = new Variables(query, this.upload ? this.upload.readVariables() : sent);
    if (query.files.size > 0 && !this.upload) this.variables.setFiles(NO_FILES);
    this.context = new ScopeContext(exchange, this);
    this.event = new Event(this, isPush);
  }

  /** Runs `beforeExecute`, and returns what the database is then to be asked. */
  async prepare(session: Session): Promise<Work> {
    const { query } = this;
    if (query.scopes.length > 0) await this.runInTurn("beforeExecute", query.scopes, session);
    this.variables.checkAfterScopes();
    if (query.files.size > 0) await this.receiveFiles(session);
    const { variables, event } = this;
    const plan = event.isRewritten
      ? query.plans.rewrite(event.query)
      : query.plans.pick(variables.stateOf);
    this.pipeline.onPrepared?.(query);
    const { codec } = this.pipeline.driver;
    const parameters = plan.statements.map(({ sql }) =>
      sql.slots.map((slot) =>
        query.isStepColumn(slot.variable) ? null : variables.bind(slot, codec),
      ),
    );
    const rowCounts = this.upload ? [] : undefined;
    return { query, plan, parameters, settings: this.collectSettings(), rowCounts };
  }

  /**
   * Stores the files, now that the scopes have let the caller in. No transaction stays open while
   * bytes arrive, so if the scopes began one, it is rolled back and they run again.
   */
  private async receiveFiles(session: Session): Promise<void> {
    const { query, upload } = this;
    const runsAgain = upload && session.hasConnection;
    const files = upload ? await session.standAside(upload.receive(query.files)) : NO_FILES;
    if (runsAgain) {
      this.variables = new Variables(query, upload.readVariables());
      this.context = new ScopeContext(this.exchange, this);
      this.event = new Event(this, false);
      this.instances.length = 0;
      this.held?.rollBack();
      const uncounted = query.scopes.filter(({ name }) => name !== "rateLimit");
      await this.runInTurn("beforeExecute", uncounted, session);
      this.variables.checkAfterScopes();
    }
    const { variables, event } = this;
    const rewritten = event.isRewritten && query.plans.pick(variables.stateOf);
    variables.setFiles(files);
    this.writesBeforeFiles = session.scopeWrites;
    if (rewritten && rewritten !== query.plans.pick(variables.stateOf))
      throw internal("A scope cannot rewrite SQL whose conditions depend on a file.");
  }

  /** After the commit: removes each file of an upload that no row can name. */
  async finishUpload(session: Session, work: Work): Promise<void> {
    if (!work.rowCounts) return;
    work.rowCounts[work.plan.statements.length - 1] = this.ownResults?.outcome.count ?? -1;
    const names = [...this.query.files.keys()];
    const scopesWrote = session.scopeWrites !== this.writesBeforeFiles;
    const kept = scopesWrote ? names : names.filter((name) => mayHaveStored(work, name));
    await this.upload?.finish(this.pipeline.mode === "rehearse" ? [] : kept);
  }

  /** Takes a statement through `duringExecute` and `afterExecute`, and returns `{"data":…}`. */
  async complete(session: Session, statement: Promise<Outcome>): Promise<string> {
    const { hooks, scopesInReverse } = this.query;
    this.held?.startAttempt();
    const results = hooks.has("duringExecute")
      ? await this.runDuring(
          session,
          statement.then((outcome) => this.accept(outcome)),
          (accepted) => accepted.objects,
        )
      : this.accept(await statement);
    if (hooks.has("afterExecute")) await this.runInTurn("afterExecute", scopesInReverse, session);
    for (const job of this.query.enqueues)
      await requireJobs(this.pipeline).enqueueRows(session, job, results);
    return this.printAnswer(results);
  }

  /** `complete`, for a call that has no hook after `beforeExecute` and no job to add. */
  answerAtOnce(outcome: Outcome): string {
    return this.printAnswer(this.accept(outcome));
  }

  /** Takes one piece of a stream through `afterExecute`, and returns its rows as lines. */
  async completePiece(session: Session, piece: Outcome): Promise<EncodedRows> {
    const results = new Results(piece, this.query.pluck);
    this.ownResults = results;
    await this.runInTurn("afterExecute", this.query.scopesInReverse, session);
    return results.encoded("\n");
  }

  /**
   * Runs `afterError`, once the session has stopped, and returns the error that the caller gets.
   */
  async fail(thrown: unknown): Promise<RequestError> {
    const error = toRequestError(thrown);
    error.secrets.push(this.secrets);
    this.held?.rollBack();
    this.sendHeaders();
    const mayHaveCommitted = error.code === "OUTCOME_UNKNOWN";
    if (this.upload) await this.upload.finish(mayHaveCommitted ? [...this.query.files.keys()] : []);
    if (!this.query.hooks.has("afterError")) return error;
    const tooLate = Promise.withResolvers<RequestError>();
    const timer = setTimeout(tooLate.resolve, AFTER_ERROR_MS, error);
    const chosen = await Promise.race([this.runAfterError(error), tooLate.promise]);
    clearTimeout(timer);
    if (chosen !== error) chosen.secrets.push(...error.secrets);
    return chosen;
  }

  /** The role and settings that the scopes have chosen, as names and values in turn. */
  private collectSettings(): string[] {
    const { driver } = this.pipeline;
    const { role, settings } = this.event;
    const pairs: string[] = [];
    for (const name in settings) {
      const value: unknown = settings[name];
      if (driver.isReservedSetting(name))
        throw fromScope(new Error(`event.settings cannot set ${name}.`));
      if (value !== undefined && value !== null)
        pairs.push(name, typeof value === "object" ? JSON.stringify(value) : String(value));
    }
    if (role === undefined) return pairs;
    if (typeof role !== "string" || role === "" || !driver.isRoleName(role))
      throw fromScope(new Error("event.role must name a role."));
    return [...pairs, "role", role];
  }

  private accept(outcome: Outcome): Results {
    if (has(this.query.entry, "one")) requireAtMostOne(outcome.length);
    this.ownResults = new Results(outcome, this.query.pluck);
    return this.ownResults;
  }

  private printAnswer(results: Results): string {
    const { entry } = this.query;
    if (has(entry, "exec")) return '{"data":null}';
    const { returnsRows, count, lastInsertId } = results.outcome;
    if (!returnsRows) return JSON.stringify({ data: { rowsAffected: count, lastInsertId } });
    const { json, length, listAnswer } = results.encoded(",");
    if (!has(entry, "one")) return listAnswer ?? `{"data":[${json}]}`;
    // A scope may have added rows.
    requireAtMostOne(length);
    if (length === 0 && entry.certainRow) throw unexpectedRows(0, this.query.noRowCode);
    return `{"data":${length === 0 ? "null" : json}}`;
  }

  // Hooks

  private invoke({ name, argument, slot, create, hooks }: AppliedScope, hook: Hook): unknown {
    if (!hooks.includes(hook)) return undefined;
    const instance = this.instances[slot] ?? create();
    this.instances[slot] = instance;
    const event = withArgument(this.event, name, argument) as never;
    const { openPool, writePool } = this.pipeline.driver;
    if (openPool || writePool) return instance[hook]?.(event, this.context);
    return hookDatabase.run(this.database, () => instance[hook]?.(event, this.context));
  }

  /** Runs one hook of each scope, one after another. The first to throw fails the call. */
  private async runInTurn(hook: Hook, scopes: AppliedScope[], session: Session): Promise<void> {
    const { database } = this;
    let headersBefore = 0;
    database.startSharing(session);
    try {
      for (const scope of scopes) {
        headersBefore = this.held?.count ?? 0;
        if (session.stopped) throw session.stopped;
        const returned = this.invoke(scope, hook);
        if (returned !== undefined) await returned;
        this.keepEarlyHeaders(hook, session);
      }
      if (database.isInUse) await database.waitUntilIdle();
    } catch (thrown) {
      this.keepHeadersOfRefusal(thrown, headersBefore);
      this.keepEarlyHeaders(hook, session);
      throw fromScope(thrown);
    } finally {
      if (hook === "beforeExecute") this.held?.endPreparation();
      database.stopSharing();
    }
  }

  /** Runs every `duringExecute` beside the statement, and waits for all. The first failure wins. */
  async runDuring<T>(
    session: Session,
    statement: Promise<T>,
    toRows: (value: T) => Values[],
  ): Promise<T> {
    const { database } = this;
    const abort = (reason: unknown): void =>
      session.stop(fromScope(reason ?? new Error("A scope aborted the query.")));
    const { executor, done } = createExecutorView(statement, toRows, abort);
    this.event.executor = executor;
    // A lone read gives up its connection by itself, so its hooks need not share it. A stream's
    // hooks must not, since they would wait for the whole stream.
    const shares = session.options.writes || session.options.isBatch;
    if (shares) database.startSharing(session, done);
    const headersBefore = this.held?.count ?? 0;
    const hooks = this.query.scopes.map(async (scope) => {
      try {
        await this.invoke(scope, "duringExecute");
      } catch (thrown) {
        // A hook that awaits the statement throws the statement's own error, which is no refusal.
        if (executor.completed) await done;
        this.keepHeadersOfRefusal(thrown, headersBefore);
        throw fromScope(thrown);
      }
    });
    const [value] = await Promise.all([done, ...hooks]);
    if (shares && database.isInUse) await database.waitUntilIdle();
    if (shares) database.stopSharing();
    return value;
  }

  /** A hook may choose another error with `ctx.throw`, but cannot hide an unknown outcome. */
  private async runAfterError(error: RequestError): Promise<RequestError> {
    this.event.error = error;
    // The request's transaction is gone. With a new `ctx.db`, what these hooks write stands alone.
    this.databaseAfterEnd = new ScopeDatabase(this.pipeline, this.exchange, this.isRead);
    for (const scope of this.query.scopesInReverse) {
      try {
        await this.invoke(scope, "afterError");
      } catch (thrown) {
        if (!(thrown instanceof RequestError))
          this.pipeline.log.fault("An afterError hook threw.", thrown, error.secrets);
        else if (error.code !== "OUTCOME_UNKNOWN") this.event.error = thrown;
      }
    }
    return this.event.error;
  }

  /**
   * Starts the `afterCommit` hooks of a mutation that has committed. Nobody waits for them, and what
   * they throw is only logged.
   */
  startAfterCommit(): void {
    const { pipeline } = this;
    if (this.isRead || !this.query.hooks.has("afterCommit") || pipeline.mode !== "commit") return;
    // These headers are never sent.
    this.held = new HeldHeaders();
    this.databaseAfterEnd = new ScopeDatabase(pipeline, this.exchange.again(), false);
    pipeline.keepUntilDone(this.runAfterCommit());
  }

  private async runAfterCommit(): Promise<void> {
    for (const scope of this.query.scopesInReverse) {
      try {
        await this.invoke(scope, "afterCommit");
      } catch (thrown) {
        this.pipeline.log.fault("An afterCommit hook threw.", thrown, [
          this.secrets,
          this.results?.objects,
        ]);
      }
    }
  }

  // Response headers

  /** While this is present, what scopes put in the response waits for `sendHeaders`. */
  get heldHeaders(): HeldHeaders | undefined {
    return this.held;
  }

  holdHeaders(): void {
    if (this.query.scopes.length > 0) this.held = new HeldHeaders();
  }

  sendHeaders(): void {
    if (this.held?.count) this.held.applyTo(this.exchange.headers);
    this.held = undefined;
  }

  /** Headers from `beforeExecute` outlive a failure, unless they may stand for an undone write. */
  private keepEarlyHeaders(hook: Hook, session: Session): void {
    if (hook === "beforeExecute" && !session.scopeWrites) this.held?.keepFrom(0);
  }

  /** A hook that sets a header and refuses means it for the refusal. One that crashes did not. */
  private keepHeadersOfRefusal(thrown: unknown, first: number): void {
    if (thrown instanceof Refusal) this.held?.keepFrom(first);
  }

  // What tasks and scopes read

  get isRead(): boolean {
    return this.query.entry.kind === "read";
  }

  /** For a session that runs this call alone. */
  get sessionOptions(): SessionOptions {
    const { query, exchange, isRead } = this;
    return {
      writes: !isRead,
      isolation: query.isolation,
      timeoutMs: this.pipeline.computeTimeLimit(query),
      isAbandoned: isRead ? exchange.isAbandoned : exchange.isCalledOff,
      holdsMemory: exchange.holdsMemory,
    };
  }

  get results(): Results | undefined {
    return this.ownResults;
  }

  get database(): ScopeDatabase {
    this.ownDatabase ??= new ScopeDatabase(this.pipeline, this.exchange, this.isRead);
    return this.ownDatabase;
  }

  /** `ctx.db`. */
  get db(): Lender {
    return (this.databaseAfterEnd ?? this.database).lender;
  }

  /** `ctx.enqueue`. */
  get enqueue(): Enqueue {
    return createEnqueue(this.pipeline, this.db);
  }

  /** What must not show in the log, should an error repeat it. */
  get secrets(): unknown {
    // The claims are among the exchange's credentials.
    const settings = { ...this.event.settings, "request.jwt.claims": undefined };
    return [this.variables.secrets, settings, this.exchange.secrets()];
  }
}
