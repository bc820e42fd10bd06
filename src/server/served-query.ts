import { Failure, messageOf } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { hasJob } from "../config/jobs.ts";
import { DEFAULT_QUICK_AFTER, toList } from "../config/settings.ts";
import { findEngine } from "../engines/index.ts";
import {
  ENQUEUE_SCOPE,
  isMark,
  JWT_SCOPE,
  parseIsolation,
  parseTimeout,
  strictestIsolation,
} from "../language/built-in-scopes.ts";
import type { Dialect } from "../language/dialect.ts";
import { has } from "../model/compiled-query.ts";
import type { ErrorCode } from "../model/error-codes.ts";
import {
  ANY_TABLE,
  type Entry,
  type GroupEntry,
  isFileField,
  isStepReference,
  type Parameter,
  scopeLines,
  splitScopeLine,
  usesFiles,
} from "../model/whitelist/entry.ts";
import { readParameters } from "./entry-parameters.ts";
import type { FileVariable } from "./files.ts";
import { ResultHistory } from "./memory/result-history.ts";
import { Plans } from "./plans.ts";
import type { AppliedScope, Hook, ScopeRegistry, ScopeUse } from "./scopes/registry.ts";
import { Pace } from "./sessions/pace.ts";
import { compileValidators, type Validators } from "./validators.ts";

/** True for `tags[]` beside `comments[]`, whose join has a row for each pair of their items. */
function hasSiblingLists(groups: GroupEntry[]): boolean {
  const lists = groups.map(({ prefix }) => prefix).filter((prefix) => prefix.endsWith("[]"));
  return lists.some((one) =>
    lists.some((other) => !one.startsWith(other) && !other.startsWith(one)),
  );
}

const listArguments = (uses: ScopeUse[], scope: string): string[] =>
  uses.filter(({ name }) => name === scope).map(({ argument }) => argument);

const isProjectScope = (name: string, { settings }: Config): boolean =>
  toList(settings.scopes?.[name] ?? []).some((path) => path !== JWT_SCOPE);

/** The jobs that a query's `@enqueue` lines name. Throws if one cannot be added. */
function listEnqueues(entry: Entry, uses: ScopeUse[], { settings }: Config): string[] {
  const jobs = uses
    .filter((use) => isMark(ENQUEUE_SCOPE, use, settings))
    .map((use) => use.argument);
  const unknown = jobs.find((job) => !hasJob(settings, job));
  if (unknown !== undefined)
    throw new Failure(`it names the job "${unknown}", which the config does not have`);
  const hasRows = entry.kind !== "read" && !has(entry, "exec") && !has(entry, "execresult");
  if (jobs.length > 0 && !hasRows) throw new Failure("@enqueue needs a mutation that returns rows");
  return jobs;
}

/** What each of the entries asks of a file variable. */
function describeFile(name: string, entries: Entry[]): FileVariable {
  const shapes = entries.flatMap(({ parameters = {} }) => {
    const shape = Object.hasOwn(parameters, name) ? parameters[name]?.schema : undefined;
    return shape?.file ? shape : [];
  });
  return {
    isOptional: shapes.every((shape) => shape.nullable),
    rules: shapes.flatMap((shape) => shape.file ?? []),
  };
}

/** A whitelist entry, with all that can be worked out before a request arrives. */
export class ServedQuery {
  readonly entry: Entry;
  readonly dialect: Dialect;
  readonly plans: Plans;
  readonly history = new ResultHistory();
  readonly pace: Pace;
  /** The entries of today's whitelist that have its hash. A kept query has none. */
  readonly today: Entry[] = [];
  /** The error for a `:one` that promises a row and has none. */
  noRowCode: ErrorCode = "UNEXPECTED_ROW_COUNT";

  readonly scopes: AppliedScope[];
  readonly scopesInReverse: AppliedScope[];
  /** The hooks that any of its scopes has. */
  readonly hooks: ReadonlySet<Hook>;
  /** Whether any of its scopes is the project's own code, which may write through `ctx.db`. */
  readonly hasProjectScopes: boolean;
  readonly scopeArguments: Record<string, string>;
  /** The jobs that get one for each of its rows. */
  readonly enqueues: string[];
  readonly isLive: boolean;
  readonly timeoutMs: number | undefined;
  readonly isolation: string | undefined;

  readonly parameters: ReadonlyMap<string, Parameter>;
  /** The names of the variables that scopes must set. */
  readonly provided: string[] = [];
  /** The variables that are files. */
  readonly files = new Map<string, FileVariable>();
  /** It takes an upload, or answers with a stored file. */
  readonly usesFiles: boolean;
  readonly defaults: [name: string, value: unknown][] = [];
  /** Some variable has the name of something that every object inherits, such as `constructor`. */
  readonly shadowsPrototype: boolean;
  /** For `:pluck`: the column's key. */
  readonly pluck: string | undefined;

  private readonly successors: Entry[];
  private readonly multipliesRows: boolean;
  private validators: Validators | undefined;

  /**
   * For a query that is kept from a release, `successors` are today's queries of the same name.
   * Their limits on variables hold for this one too.
   */
  constructor(
    entry: Entry,
    config: Config,
    registry: Pick<ScopeRegistry, "apply">,
    successors: Entry[] = [],
  ) {
    const engine = findEngine(config);
    this.entry = entry;
    this.dialect = engine.dialect;
    this.successors = successors;
    this.pace = new Pace(entry.kind, config.settings.server?.quickAfter ?? DEFAULT_QUICK_AFTER);
    let uses: ScopeUse[];
    try {
      // An entry that was written by hand need not say.
      const madeFor = entry.engine ?? (entry.columns ? "postgres" : engine.name);
      if (madeFor !== engine.name)
        throw new Error(`it is for ${madeFor}, and the engine is ${engine.name}`);
      uses = scopeLines(entry).map(splitScopeLine);
      this.scopes = registry.apply(uses);
      this.enqueues = listEnqueues(entry, uses, config);
      this.parameters = readParameters(entry, config);
      this.plans = new Plans(entry, this.parameters, engine);
      // Nothing has checked an entry that was written by hand, so one variant is planned now.
      if (!entry.columns) this.plans.pick(() => ({ given: true, value: true }));
    } catch (error) {
      const reason = messageOf(error).replace(/\.$/, "");
      throw new Failure(`The whitelist entry "${entry.name}" cannot be served: ${reason}.`);
    }

    this.scopesInReverse = this.scopes.toReversed();
    this.hooks = new Set(this.scopes.flatMap((scope) => scope.hooks));
    this.hasProjectScopes = this.scopes.some(({ name }) => isProjectScope(name, config));
    this.scopeArguments = Object.fromEntries([
      ["default", ""],
      ...uses.map(({ name, argument }) => [name, argument]),
    ]);
    const canBeLive = entry.kind === "read" && !has(entry, "stream");
    this.isLive = canBeLive && uses.some(({ name }) => name === "live");
    const timeouts = listArguments(uses, "timeout").map((argument) => parseTimeout(argument) ?? 0);
    this.timeoutMs = timeouts.length > 0 ? Math.min(...timeouts) : undefined;
    this.isolation = strictestIsolation(listArguments(uses, "isolation").map(parseIsolation));

    for (const [name, parameter] of this.parameters) {
      if (parameter.provided) this.provided.push(name);
      if ("default" in parameter) this.defaults.push([name, parameter.default]);
      if (parameter.schema.file) this.files.set(name, describeFile(name, [entry, ...successors]));
    }
    this.usesFiles = usesFiles(entry);
    this.shadowsPrototype = this.parameters.keys().some((name) => name in Object.prototype);
    this.pluck = has(entry, "pluck") ? entry.columns?.[0]?.name : undefined;
    this.multipliesRows = has(entry, "nested") && hasSiblingLists(entry.groups ?? []);
  }

  /** Its validators, which are compiled at first use. */
  get validate(): Validators {
    this.validators ??= compileValidators(this.parameters, this.successors);
    return this.validators;
  }

  /** Whether a placeholder is a `{step.column}`, whose value an earlier statement gives. */
  isStepColumn(name: string): boolean {
    return isStepReference(name) && !isFileField(this.entry, name);
  }

  /** Whether its rows may be too many to hold whole, so that it is best read in pieces. */
  get expectsManyRows(): boolean {
    return this.multipliesRows || this.history.hadManyRows;
  }

  /** Whether a write may set off the schema's own code, which hides what else it writes. */
  get mayFireTriggers(): boolean {
    return this.entry.writes?.includes(ANY_TABLE) === true;
  }
}
