import type { RouteContext as Api, Enqueue } from "@squeal/server";
import { has } from "../../model/compiled-query.ts";
import { RequestError } from "../../model/request-error.ts";
import { errorWithStatus, Refusal, toRequestError } from "../../server/errors.ts";
import { requireFiles } from "../../server/files.ts";
import { ScopeContext } from "../../server/http/context.ts";
import type { Exchange } from "../../server/http/exchange.ts";
import { applyChange } from "../../server/http/held-headers.ts";
import { parseJson } from "../../server/http/input.ts";
import { addJobs, type PreparedJob, requireJobs } from "../../server/jobs.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import { ScopeDatabase } from "../../server/scopes/database.ts";
import type { ServedQuery } from "../../server/served-query.ts";
import { parseWithoutRounding, stringifyExact } from "../../shapes/exact-json.ts";

/** Today's queries by name. Several files may each have one of the same name. */
export type QueriesByName = ReadonlyMap<string, ServedQuery[]>;

/**
 * What one request's route file does to the database. Each call is a transaction of its own, so that
 * no connection is kept while the file waits for something else.
 */
export class RouteWork {
  readonly heldHeaders = undefined;
  readonly exchange: Exchange;
  private readonly pipeline: Pipeline;
  private readonly queries: QueriesByName;
  private readonly running = new Set<Promise<unknown>>();
  private waitingJobs: PreparedJob[] | undefined = [];
  private hasFailed = false;
  private isCalledOff = false;

  constructor(pipeline: Pipeline, exchange: Exchange, queries: QueriesByName) {
    this.pipeline = pipeline;
    this.exchange = exchange;
    this.queries = queries;
  }

  get db(): ScopeDatabase["lender"] {
    return {
      lend: (needs, run) =>
        this.track((part) => new ScopeDatabase(this.pipeline, part, true).lender.lend(needs, run)),
    };
  }

  async call(name: string, variables: unknown): Promise<unknown> {
    const { pipeline } = this;
    const [query, second] = this.queries.get(name) ?? [];
    if (!query) throw new Error(`ctx.call: the whitelist has no query called "${name}".`);
    if (second) throw new Error(`ctx.call: several queries are called "${name}". Rename one.`);
    return this.track(async (part) => {
      try {
        const answer = await pipeline.run(query, this.toSent(query, variables), part);
        const file = has(query.entry, "file") && (await requireFiles(pipeline).open(answer));
        pipeline.record(part, query.entry, undefined);
        return file || (parseWithoutRounding(answer) as { data: unknown }).data;
      } catch (thrown) {
        const error = toRequestError(thrown);
        pipeline.record(part, query.entry, error);
        // A route file may well pass the message on, so it has only what a caller may see.
        const { code, shown, status, details } = error;
        throw this.offerResponse(new Refusal(code, { shown, status, details }));
      }
    });
  }

  /**
   * Hono catches what a handler throws, and answers 500 unless the error has `getResponse`. The route
   * has failed all the same, so its jobs are dropped.
   */
  offerResponse(error: RequestError): RequestError {
    const getResponse = (): Response => {
      this.hasFailed = true;
      const headers = { "content-type": "application/json; charset=utf-8" };
      return new Response(error.toJson(this.exchange.id), { status: error.status, headers });
    };
    return Object.defineProperty(error, "getResponse", { value: getResponse });
  }

  /** By way of JSON, the values are those that a caller could send, and scopes get a copy. */
  private toSent(query: ServedQuery, variables: unknown): unknown {
    const { pipeline } = this;
    const text = stringifyExact([variables], 0);
    const given = [...query.files.keys()].map((name) => [
      name,
      Reflect.get(Object(variables), name),
    ]);
    const files = new Map(given.filter(([, value]) => value instanceof Blob) as [string, Blob][]);
    const read = (): unknown => {
      const sent = parseJson(text, pipeline.limits);
      for (const name of files.keys()) Reflect.deleteProperty(sent as object, name);
      return sent;
    };
    return files.size > 0 ? requireFiles(pipeline).createUpload(read, files) : read();
  }

  /** Runs work with response headers of its own, and passes on those that suit any response. */
  private async track<T>(work: (part: Exchange) => Promise<T>): Promise<T> {
    if (this.isCalledOff)
      throw new RequestError("TIMEOUT", { because: "The route's request has already failed." });
    const part = this.exchange.createPart(() => this.isCalledOff);
    const running = work(part);
    this.running.add(running);
    try {
      return await running;
    } finally {
      this.running.delete(running);
      for (const [name, value] of part.responseHeaders ?? []) {
        // A query's `@cache` speaks of that query's answer, and not of the route's.
        if (name === "cache-control") continue;
        const change = { name, values: [value], replaces: name !== "set-cookie" };
        applyChange(this.exchange.headers, change);
      }
    }
  }

  /**
   * Jobs wait until the file has returned, so that a route that fails leaves none. If it has returned
   * already, they are added at once.
   */
  readonly enqueue: Enqueue = async (...args) => {
    const job = requireJobs(this.pipeline).prepare(...args);
    if (this.waitingJobs && !this.isCalledOff) this.waitingJobs.push(job);
    else await addJobs(this.db, [job]);
    return job.id;
  };

  /** Adds the jobs that wait, unless the file has answered with a failure of its own. */
  async finish({ status }: Response): Promise<void> {
    const { waitingJobs = [] } = this;
    this.waitingJobs = undefined;
    if (status < 500 && !this.hasFailed && waitingJobs.length > 0)
      await addJobs(this.db, waitingJobs);
  }

  /** Stops what is running, and refuses more. Nothing commits once this has resolved. */
  async callOff(): Promise<void> {
    this.isCalledOff = true;
    await Promise.allSettled(this.running);
  }
}

/** A route file's `ctx`. */
export class RouteContext extends ScopeContext implements Api {
  readonly params: Api["params"];
  readonly call: Api["call"];

  constructor(work: RouteWork, params: Api["params"]) {
    super(work.exchange, work);
    this.params = params;
    this.call = (name, variables = {}) => work.call(name, variables) as never;
    this.throw = (status, message) => {
      throw work.offerResponse(
        errorWithStatus(status, message === undefined ? undefined : String(message)),
      );
    };
    this.assert = (condition, status, message) => {
      if (!condition) this.throw(status, message);
    };
  }
}
