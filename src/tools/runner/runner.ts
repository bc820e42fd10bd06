import type { ScopeEvent, Values } from "@squeal/server";
import { messageOf } from "../../base/diagnostics.ts";
import type { Config } from "../../config/config.ts";
import { printParameter } from "../../database/parameters.ts";
import { STATEMENT_SCOPES } from "../../language/built-in-scopes.ts";
import { has } from "../../model/compiled-query.ts";
import { type Entry, scopeLines, splitScopeLine } from "../../model/whitelist/entry.ts";
import { Call } from "../../server/call.ts";
import { badRequest, toRequestError } from "../../server/errors.ts";
import { Exchange } from "../../server/http/exchange.ts";
import { parseJson } from "../../server/http/input.ts";
import { NetworkPolicy } from "../../server/http/network.ts";
import type { Pipeline } from "../../server/pipeline.ts";
import type { AppliedScope, ScopeRegistry } from "../../server/scopes/registry.ts";
import { ServedQuery } from "../../server/served-query.ts";
import type { Session } from "../../server/sessions/session.ts";
import { Streams } from "../../server/stream.ts";
import { explain } from "./explain.ts";
import type { Trial, TrialResult, TriedStatement } from "./trial.ts";
import { toSent } from "./trial-files.ts";

function providing(values: Values, slot: number): AppliedScope {
  const beforeExecute = ({ variables }: ScopeEvent): void => {
    for (const name in values) variables[name] = values[name];
  };
  return {
    name: "default",
    argument: "",
    slot,
    hooks: ["beforeExecute"],
    create: () => ({ beforeExecute }),
  };
}

export function describeError(thrown: unknown): TrialResult["error"] {
  const { code, status, explanation, shown, details } = toRequestError(thrown);
  return { code, status, message: explanation, shown, details };
}

/** Takes a query through the server's own pipeline, with no HTTP in front of it. */
export class Runner {
  private readonly config: Config;
  private readonly registry: ScopeRegistry;

  constructor(config: Config, registry: ScopeRegistry) {
    this.config = config;
    this.registry = registry;
  }

  private scopesFor(
    entry: Entry,
    { scopes, headers }: Trial,
    provided: Values | undefined,
  ): AppliedScope[] {
    const skipsDefault = provided !== undefined && Object.keys(headers).length === 0;
    const runs = (name: string): boolean =>
      scopes && !has(entry, "server")
        ? name !== "rateLimit" && !(name === "default" && skipsDefault)
        : STATEMENT_SCOPES.has(name);
    const uses = scopeLines(entry).map(splitScopeLine);
    const all = this.registry.apply(uses.filter(({ name }) => runs(name)));
    const applied = all.filter(({ name }) => runs(name));
    const afterDefault = applied.findLastIndex(({ name }) => name === "default") + 1;
    return provided ? applied.toSpliced(afterDefault, 0, providing(provided, all.length)) : applied;
  }

  private exchangeFor({ hash }: Entry, { headers }: Trial): Exchange {
    let request: Request;
    try {
      request = new Request(`http://127.0.0.1/q/${hash}`, { method: "POST", headers });
    } catch (error) {
      throw badRequest(messageOf(error));
    }
    return new Exchange(request, () => "127.0.0.1", new NetworkPolicy(this.config));
  }

  /**
   * The pipeline decides what becomes of a mutation: it commits, rolls back, or nests in a test.
   */
  async run(pipeline: Pipeline, entry: Entry, trial: Trial): Promise<TrialResult> {
    const startedAt = performance.now();
    let query: ServedQuery | undefined;
    let outcome: Partial<TrialResult>;
    try {
      const sent = toSent(pipeline, trial, () => parseJson(trial.variables, pipeline.limits));
      const provided =
        trial.provided === undefined
          ? undefined
          : (parseJson(trial.provided, pipeline.limits) as Values);
      query = new ServedQuery(entry, this.config, {
        apply: () => this.scopesFor(entry, trial, provided),
      });
      const exchange = this.exchangeFor(entry, trial);
      outcome =
        trial.mode === "run" || trial.mode === "commit"
          ? { answer: await runToAnswer(pipeline, query, sent, exchange) }
          : { statements: await describeStatements(pipeline, query, sent, exchange, trial) };
    } catch (thrown) {
      outcome = { error: describeError(thrown) };
    }
    return {
      ...outcome,
      durationMs: performance.now() - startedAt,
      variants: query?.plans.picked ?? [],
    };
  }
}

async function runToAnswer(
  pipeline: Pipeline,
  query: ServedQuery,
  sent: unknown,
  exchange: Exchange,
): Promise<string> {
  if (!has(query.entry, "stream")) return pipeline.run(query, sent, exchange);
  const { promise: ended, resolve, reject } = Promise.withResolvers<void>();
  const observer: Pipeline["observers"][number] = ({ requestId, error }) =>
    requestId === exchange.id && (error ? reject(error) : resolve());
  pipeline.observers.push(observer);
  try {
    const body = new Response(await new Streams(pipeline).start(query, sent, exchange));
    const [lines] = await Promise.all([body.text(), ended]);
    return `{"data":[${lines.trimEnd().replaceAll("\n", ",")}]}`;
  } finally {
    pipeline.observers.splice(pipeline.observers.indexOf(observer), 1);
  }
}

async function describeStatements(
  pipeline: Pipeline,
  query: ServedQuery,
  sent: unknown,
  exchange: Exchange,
  { mode }: Trial,
): Promise<TriedStatement[]> {
  const call = new Call(pipeline, query, sent, exchange);
  const attempt = async (session: Session): Promise<TriedStatement[]> => {
    const work = await call.prepare(session);
    if (mode !== "sql") return explain(pipeline, session, work, mode === "analyze");
    return work.plan.statements.map(({ sql }, index) => ({
      sql: sql.text,
      parameters: sql.slots.map(({ variable }, slot) =>
        printParameter(
          query.isStepColumn(variable) ? `{${variable}}` : (work.parameters[index]?.[slot] ?? null),
        ),
      ),
    }));
  };
  return pipeline.sessions.run({ options: call.sessionOptions, attempt });
}
