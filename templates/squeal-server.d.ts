// Editor types for scopes. `squeal serve` supplies the module itself, so there is nothing to install.
declare module "@squeal/server" {
  /** Values of type `any`, in a spelling that linters allow: one scope serves queries with all kinds of rows. */
  export type Values = Record<string, ReturnType<typeof JSON.parse>>;

  export interface ScopeEvent {
    /** The query's name and hash, and whether it may write, as in the whitelist. */
    readonly name: string;
    readonly hash: string;
    readonly kind: "read" | "mutation";
    /** The SQL, with variables as `{name}`. `beforeExecute` may assign to it. Never put a request's text in it. */
    query: string;
    readonly isRewritten: boolean;
    /** A live query is running again after a change, with no new request from its caller. */
    readonly isPush: boolean;
    /** Validated already. Whatever `beforeExecute` sets here is validated again. */
    variables: Values;
    /** Each scope on the query, with its argument text. */
    readonly scopes: Readonly<Record<string, string>>;
    /** The database role for this request's transaction. Set it in `beforeExecute`. */
    role: string | undefined;
    /** Postgres settings for this request's transaction, which policies read with `current_setting`. */
    settings: Record<string, string>;
  }

  export interface Executor {
    /** Resolves to the rows once the statement is done. */
    readonly query: Promise<Values[]>;
    /** Resolves once the statement is over, however it went, without the cost of reading its rows. */
    readonly settled: Promise<void>;
    readonly completed: boolean;
    /** Stops the statement in Postgres, rolls back, and fails the request as if `reason` had been thrown. */
    abort(reason?: unknown): void;
  }

  export interface DuringEvent extends ScopeEvent {
    readonly executor: Executor;
  }

  export interface AfterEvent extends ScopeEvent {
    /** The rows, which may be changed in place. For a stream, one chunk of them. */
    results: Values[];
    /** Rows written, or else rows returned. */
    readonly rowCount: number;
  }

  export interface ErrorEvent extends ScopeEvent {
    /** Its message is for the log, and may hold what the caller must not see. */
    readonly error: Error & { readonly code: string; readonly status: number };
  }

  export interface CookieOptions {
    /** In milliseconds, as in Koa. */
    maxAge?: number;
    expires?: Date;
    /** The default is "/". */
    path?: string;
    domain?: string;
    /** The default is true for a request that came over HTTPS. */
    secure?: boolean;
    /** The default is true. */
    httpOnly?: boolean;
    /** The default is "lax". */
    sameSite?: "strict" | "lax" | "none" | boolean;
  }

  export interface RequestInfo {
    /** With names in lower case. */
    readonly headers: Readonly<Record<string, string | undefined>>;
    /** A header's value, or "". */
    get(name: string): string;
    readonly method: string;
    /** The path with its query string. */
    readonly url: string;
    readonly path: string;
    readonly query: Readonly<Record<string, string | string[] | undefined>>;
    readonly host: string;
    readonly secure: boolean;
    /** Taken from X-Forwarded-For only behind `server.trustedProxies`. */
    readonly ip: string;
  }

  export interface EnqueueOptions {
    /** The earliest time to start: a Date, or seconds from now. */
    startAfter?: Date | number;
    /** Among jobs of one name, a higher one starts first. The default is 0. */
    priority?: number;
  }

  /** Adds one of the config's jobs, and resolves to its id. The job gets `data` as JSON. */
  export type Enqueue = (job: string, data?: unknown, options?: EnqueueOptions) => Promise<string>;

  /** The second argument of a job file's default export. */
  export interface JobContext {
    /** The same for each attempt at one job, so it can serve as an idempotency key. */
    readonly id: string;
    readonly name: string;
    /** From 1. */
    readonly attempt: number;
    /** Aborts at the job's time limit, and when a stopping server can wait no longer. */
    readonly signal: AbortSignal;
    /** What generated server functions take as their first argument. Each call commits by itself. */
    readonly db: { readonly lend: unknown };
    readonly enqueue: Enqueue;
    /** A stored file, by the key that its row keeps. Throws if there is none. */
    readFile(key: string): Promise<Response>;
  }

  export interface Context extends RequestInfo {
    readonly request: RequestInfo;
    /** As in the log and in error responses. */
    readonly requestId: string;
    /** Shared by the scopes of one query in one request. */
    state: Values;
    /** What generated server functions take as their first argument. */
    readonly db: { readonly lend: unknown };
    /** In a mutation, the job exists only if the request commits. */
    readonly enqueue: Enqueue;
    readonly cookies: {
      get(name: string): string | undefined;
      /** Without a value, removes the cookie. */
      set(name: string, value?: string | null, options?: CookieOptions): void;
    };
    /** Sets response headers. */
    set(name: string, value: string | number | string[]): void;
    set(headers: Record<string, string | number | string[]>): void;
    /** Fails the request with this status. The caller sees the message. */
    throw(status: number, message?: string): never;
    assert(condition: unknown, status: number, message?: string): asserts condition;
  }

  /** The second argument of a route file's function. */
  export interface RouteContext extends Context {
    /** The names in the route's path, with their decoded text. What a `*` stands for is under "*". */
    readonly params: Readonly<Record<string, string>>;
    /** Runs a whitelisted query through its scopes, as this request's caller. It commits by itself. */
    call<Result = Values[string]>(name: string, variables?: object): Promise<Result>;
  }

  /** What a route file exports as its default. */
  export type Route = (request: Request, ctx: RouteContext) => Response | Promise<Response>;

  /** An error as the caller would get it, with its status. */
  export interface RouteError {
    readonly status: number;
    readonly code: string;
    readonly message: string;
    readonly requestId: string;
    readonly details?: Values[string];
  }

  export interface FailedRequest {
    readonly method: string;
    readonly path: string;
    /** What a `@route` was sent, which may not be valid. Empty if the request failed before that was read. */
    readonly variables: Readonly<Values>;
  }

  /** What a file in `routeErrors` exports as its default. `body` is sent as JSON. Undefined keeps the usual form. */
  export type RouteErrorFormat = (
    error: RouteError,
    request: FailedRequest,
  ) => { status?: number; body: unknown } | undefined;

  /** Middleware for queries. A throw in any hook stops the request and rolls back its writes. */
  export class Scope {
    beforeExecute?(event: ScopeEvent, ctx: Context): unknown;
    duringExecute?(event: DuringEvent, ctx: Context): unknown;
    afterExecute?(event: AfterEvent, ctx: Context): unknown;
    afterError?(event: ErrorEvent, ctx: Context): unknown;
    /** Runs once a mutation has committed. The caller does not wait for it, and a crash can lose it. */
    afterCommit?(event: AfterEvent, ctx: Context): unknown;
  }

  export interface QueryResult<Row = Values> {
    rows: Row[];
    rowCount: number | null;
    command: string;
    fields: { name: string; dataTypeID: number }[];
  }

  export interface QueryConfig {
    text: string;
    values?: readonly unknown[];
    rowMode?: "array";
  }

  export interface PoolClient {
    query<Row = Values>(sql: string | QueryConfig, values?: readonly unknown[]): Promise<QueryResult<Row>>;
    /** Rolls back a transaction that is still open. */
    release(): void;
  }

  export interface Pool extends Pick<PoolClient, "query"> {
    connect(): Promise<PoolClient>;
    /** Does nothing. The server closes the connections when it stops. */
    end(): Promise<void>;
  }

  /** The project's database, with the `connect` and `query` of node-postgres, for libraries that want one. */
  export const pool: Pool;

  /** Signs a token with the first `jwt.secret`, for the config's issuer and audience. It expires after `seconds`. */
  export function signToken(claims: Values, seconds: number): Promise<string>;

  /** One instance serves all requests, in place of one each. */
  export function singleton<Class extends new () => Scope>(scope: Class, context?: unknown): Class;
}
