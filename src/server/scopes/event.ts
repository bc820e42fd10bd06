import type { AfterEvent, DuringEvent, ErrorEvent, Values } from "@squeal/server";
import type { RequestError } from "../../model/request-error.ts";
import type { ServedQuery } from "../served-query.ts";
import type { Results } from "../values/results.ts";
import type { Variables } from "../variables.ts";

/** The parts of a call that its event shows. */
export interface CallState {
  readonly query: ServedQuery;
  readonly variables: Variables;
  readonly results: Results | undefined;
}

/** What scopes see of a call. One object goes through all its hooks. */
export class Event implements Omit<DuringEvent & AfterEvent & ErrorEvent, "executor" | "error"> {
  readonly name: string;
  readonly hash: string;
  readonly kind: "read" | "mutation";
  readonly isPush: boolean;
  readonly scopes: Record<string, string>;
  role: string | undefined;
  settings: Record<string, string> = {};
  executor: DuringEvent["executor"] | undefined;
  error: RequestError | undefined;
  readonly #call: CallState;
  /** SQL that a scope has put in the query's place. */
  #rewritten: string | undefined;

  constructor(call: CallState, isPush: boolean) {
    const { entry, scopeArguments } = call.query;
    this.#call = call;
    this.name = entry.name;
    this.hash = entry.hash;
    this.kind = entry.kind;
    this.isPush = isPush;
    this.scopes = { ...scopeArguments };
  }

  get query(): string {
    return this.#rewritten ?? this.#call.query.plans.pick(this.#call.variables.stateOf).text;
  }

  set query(text: string) {
    if (typeof text !== "string") throw new TypeError("event.query must be a string.");
    if (text !== this.query) this.#rewritten = text;
  }

  get isRewritten(): boolean {
    return this.#rewritten !== undefined;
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
 * The event as one `@name argument` line sees it. A scope may be on a query twice, and since its
 * `duringExecute` hooks overlap, each needs a view with its own argument.
 */
export function withArgument(event: Event, name: string, argument: string): Event {
  if (event.scopes[name] === argument) return event;
  const scopes = { ...event.scopes, [name]: argument };
  return new Proxy(event, {
    get: (target, key) => (key === "scopes" ? scopes : Reflect.get(target, key)),
    set: (target, key, value) => Reflect.set(target, key, value),
  });
}

/** The `event.executor` of `duringExecute`, for a statement that has been started. */
export function createExecutorView<T>(
  statement: Promise<T>,
  toRows: (value: T) => Values[],
  abort: (reason: unknown) => void,
): { executor: DuringEvent["executor"]; done: Promise<T> } {
  let completed = false;
  const done = statement.finally(() => {
    completed = true;
  });
  let rows: Promise<Values[]> | undefined;
  const executor = {
    // The rows are parsed only if a scope asks for them.
    get query() {
      rows ??= done.then(toRows);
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
    abort,
  };
  return { executor, done };
}
