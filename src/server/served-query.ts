import { Failure, messageOf } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { listOf } from "../config/settings.ts";
import type { Codec } from "../database/codec.ts";
import { findEngine } from "../engines/index.ts";
import {
  JWT_SCOPE,
  parseIsolation,
  parseTimeout,
  strictestIsolation,
} from "../language/built-in-scopes.ts";
import type { VariableState } from "../language/conditions.ts";
import type { Dialect } from "../language/dialect.ts";
import { variableUses } from "../language/fragments.ts";
import { readVariable } from "../language/header.ts";
import type { RenderedSql } from "../language/render.ts";
import { type Statement, splitStatements } from "../language/statements.ts";
import { buildTemplate, select, type Template } from "../language/template.ts";
import {
  isSignificant,
  keyword,
  type Token,
  textOf,
  tokenize,
  variableName,
} from "../language/tokens.ts";
import type { TypeSyntax } from "../language/type-syntax.ts";
import { statementsOf } from "../language/variants.ts";
import { has } from "../model/compiled-query.ts";
import { internal, invalidVariables } from "../model/request-error.ts";
import {
  type Entry,
  type GroupEntry,
  isStepReference,
  type Parameter,
  scopeLines,
  splitScopeLine,
} from "../model/whitelist/entry.ts";
import { declaredShape, naturalType } from "../shapes/declared.ts";
import { limitsFor } from "../shapes/limits.ts";
import { compact, objectOf, type Shape } from "../shapes/shape.ts";
import { compileValidator, type Validator } from "../shapes/validator.ts";
import { ResultHistory } from "./memory/result-history.ts";
import type { AppliedScope, Hook, ScopeRegistry } from "./scopes/registry.ts";
import type { RowEncoder } from "./values/rows.ts";

export interface PreparedStatement extends Statement {
  sql: RenderedSql;
  /** Made when the first result arrives. */
  encoder?: RowEncoder;
}

/** The statements of one variant, ready to send. */
export interface Plan {
  /** As `event.query` shows it. */
  text: string;
  statements: PreparedStatement[];
  rewritten: boolean;
}

interface Validators {
  /** For what a caller sends. */
  sent: Validator;
  /**
   * For a kept query: today's limits on what the caller sent, once the old defaults are filled in.
   */
  today: Validator[];
  /** For what the scopes have made of the variables. */
  complete: Validator;
  /** For a kept query: today's limits on the provided variables. */
  providedToday: Validator[];
}

const MAX_REWRITES_KEPT = 64;

function hasSiblingLists(groups: GroupEntry[]): boolean {
  const lists = groups.map(({ prefix }) => prefix).filter((prefix) => prefix.endsWith("[]"));
  return lists.some((one) =>
    lists.some((other) => !one.startsWith(other) && !other.startsWith(one)),
  );
}

const tokenizeQuery = (text: string, dialect: Dialect): Token[] =>
  tokenize({ path: "squeal.whitelist", text }, dialect);

/**
 * Without a description from Postgres, a cast is added only where the declared type leaves no
 * doubt.
 */
function undescribedParameter(type: TypeSyntax | undefined, { namedTypes }: Config): Parameter {
  if (type?.kind === "rows" || type?.kind === "identifier" || type?.kind === "direction") {
    throw new Failure(`${type.kind} needs an entry from squeal generate`);
  }
  const schema: Shape = type ? declaredShape(type, namedTypes) : {};
  const natural = naturalType(schema);
  return compact({
    schema,
    type: type && /^(jsonb|bytea|bool|date|timestamptz)/.test(natural) ? natural : undefined,
  });
}

function handWrittenParameters(entry: Entry, config: Config): Record<string, Parameter> {
  const declared = Object.entries(entry.variables).map(([name, text]): [string, Parameter] => {
    const [variable] = readVariable({
      source: { path: "squeal.whitelist", text: `#${name} ${text}` },
      start: 0,
      end: 1,
    });
    return [
      name,
      compact({ ...undescribedParameter(variable.type, config), default: variable.default?.value }),
    ];
  });
  const others = variableUses(tokenizeQuery(entry.Query, findEngine(config).dialect)).filter(
    ({ name }) => !Object.hasOwn(entry.variables, name),
  );
  const provided = others.map(({ name }): [string, Parameter] => {
    const type = config.providedVariables.get(name);
    if (!type) throw new Failure(`{${name}} is neither in its variables nor in providedVariables`);
    return [name, { ...undescribedParameter(type, config), provided: true }];
  });
  return Object.fromEntries([...declared, ...provided]);
}

function compileLimits(variables: [string, Parameter][], { parameters = {} }: Entry): Validator {
  const limits = variables.flatMap(([name, { schema }]): [string, Shape, boolean][] => {
    const today = Object.hasOwn(parameters, name) ? parameters[name]?.schema : undefined;
    return today ? [[name, limitsFor(schema, today), today.nullable === true]] : [];
  });
  return compileValidator(objectOf(limits), true);
}

/** A whitelist entry, with all that can be worked out before a request arrives. */
export class ServedQuery {
  readonly entry: Entry;
  readonly scopes: AppliedScope[];
  readonly scopesInReverse: AppliedScope[];
  /** The hooks that any of its scopes has. */
  readonly hooks: ReadonlySet<Hook>;
  /** Whether any of its scopes is the project's own code, which may write through `ctx.db`. */
  readonly hasProjectScopes: boolean;
  readonly scopeArguments: Record<string, string>;
  readonly parameters: ReadonlyMap<string, Parameter>;
  readonly provided: string[];
  readonly defaults: [name: string, value: unknown][];
  /** Some variable has the name of something that every object inherits, such as `constructor`. */
  readonly shadowsPrototype: boolean;
  readonly isLive: boolean;
  readonly timeoutMs: number | undefined;
  readonly isolation: string | undefined;
  /** For `:pluck`: the column's key. */
  readonly pluck: string | undefined;
  readonly dialect: Dialect;
  readonly history = new ResultHistory();
  private isUnbounded: boolean | undefined;
  /** It is `:nested`, with lists that multiply each other's rows. */
  private readonly hasSiblingLists: boolean;
  /**
   * For a kept query: today's of the same name. Their limits on variables hold for this one too.
   */
  successors: Entry[] = [];
  private readonly plans = new Map<string, Plan | undefined>();
  private readonly rewrites = new Map<string, Plan>();
  private template: Template | undefined;
  private validators: Validators | undefined;

  constructor(entry: Entry, config: Config, registry: Pick<ScopeRegistry, "apply">) {
    this.entry = entry;
    this.dialect = findEngine(config).dialect;
    try {
      const uses = scopeLines(entry).map(splitScopeLine);
      const argumentsOf = (name: string): string[] =>
        uses.flatMap((use) => (use.name === name ? [use.argument] : []));
      const timeouts = argumentsOf("timeout").map((argument) => parseTimeout(argument) ?? 0);
      this.scopes = registry.apply(uses);
      this.scopesInReverse = this.scopes.toReversed();
      this.hooks = new Set(this.scopes.flatMap((scope) => scope.hooks));
      this.hasProjectScopes = this.scopes.some(({ name }) =>
        listOf(config.settings.scopes?.[name] ?? []).some((path) => path !== JWT_SCOPE),
      );
      this.scopeArguments = Object.fromEntries([
        ["default", ""],
        ...uses.map(({ name, argument }) => [name, argument]),
      ]);
      this.isLive =
        argumentsOf("live").length > 0 && entry.kind === "read" && !has(entry, "stream");
      this.timeoutMs = timeouts.length > 0 ? Math.min(...timeouts) : undefined;
      this.isolation = strictestIsolation(argumentsOf("isolation").map(parseIsolation));
      this.parameters = new Map(
        Object.entries(
          entry.parameters ?? (entry.columns ? {} : handWrittenParameters(entry, config)),
        ),
      );
      const opened = [...this.parameters].find(
        ([name, { provided }]) => !provided && config.providedVariables.has(name),
      );
      if (opened)
        throw new Failure(
          `callers may send "${opened[0]}", which is in providedVariables. Run squeal generate`,
        );
      if (!entry.columns) this.planFor(() => ({ given: true, value: true }));
    } catch (error) {
      throw new Failure(
        `The whitelist entry "${entry.name}" cannot be served: ${messageOf(error).replace(/\.$/, "")}.`,
      );
    }
    const all = [...this.parameters];
    this.provided = all.flatMap(([name, { provided }]) => (provided ? [name] : []));
    this.defaults = all.flatMap(([name, parameter]) =>
      "default" in parameter ? [[name, parameter.default] as [string, unknown]] : [],
    );
    this.shadowsPrototype = all.some(([name]) => name in Object.prototype);
    this.hasSiblingLists = has(entry, "nested") && hasSiblingLists(entry.groups ?? []);
    this.pluck = has(entry, "pluck") ? entry.columns?.[0]?.name : undefined;
  }

  /** Whether its rows may be too many to hold whole, so that it is best read in pieces. */
  get expectsManyRows(): boolean {
    return this.hasSiblingLists || this.history.hadManyRows;
  }

  /** Whether some column's type sets no bound on the size of a value. */
  hasUnboundedColumns(codec: Codec): boolean {
    this.isUnbounded ??= this.entry.columns?.some(({ type }) => !codec.isFixedSize(type)) ?? true;
    return this.isUnbounded;
  }

  /** They are compiled at first use. */
  get validate(): Validators {
    if (this.validators) return this.validators;
    const variables = [...this.parameters].filter(([name]) => !isStepReference(name));
    const sent = variables.filter(([, { provided }]) => !provided);
    const provided = variables.filter(([, { provided }]) => provided);
    const isOptional = (parameter: Parameter): boolean =>
      parameter.schema.nullable === true || "default" in parameter;
    const complete = objectOf(
      variables.map(([name, { schema }]) => [name, schema, schema.nullable]),
    );
    this.validators = {
      sent: compileValidator(
        objectOf(sent.map(([name, one]) => [name, one.schema, isOptional(one)])),
      ),
      today: this.successors.map((successor) => compileLimits(sent, successor)),
      complete: compileValidator(complete, true),
      providedToday: this.successors.map((successor) => compileLimits(provided, successor)),
    };
    return this.validators;
  }

  /** The variant that the variables pick. Only text from the entry goes into it. */
  planFor(stateOf: (name: string) => VariableState): Plan {
    this.template ??= buildTemplate(
      tokenizeQuery(this.entry.Query, this.dialect),
      this.dialect,
      this.parameters,
    );
    const fixed = this.template.dynamic ? undefined : this.plans.get("");
    if (fixed) return fixed;
    const selection = select(this.template, stateOf);
    if (!this.plans.has(selection.key)) {
      const statements = statementsOf(selection);
      const steps = (statement: Statement): string =>
        `${statement.step ? `${statement.step.marker.text}\n` : ""}${textOf(statement.tokens)};`;
      const text = this.template.dynamic
        ? (statements?.map(steps).join("\n") ?? "")
        : this.entry.Query;
      this.plans.set(selection.key, statements && this.prepare(text, statements, false));
    }
    const plan = this.plans.get(selection.key);
    if (!plan)
      throw invalidVariables([{ path: "", message: "Expected at least one value to update" }]);
    return plan;
  }

  /** The keys of the variants that have been picked so far. */
  get variantsPicked(): string[] {
    return [...this.plans.keys()];
  }

  /** For SQL that a scope has put in the query's place. */
  planOfText(text: string): Plan {
    const known = this.rewrites.get(text);
    if (known) return known;
    if (this.rewrites.size === MAX_REWRITES_KEPT) this.rewrites.clear();
    const plan = this.prepare(text, splitStatements(tokenizeQuery(text, this.dialect)), true);
    this.rewrites.set(text, plan);
    return plan;
  }

  private prepare(text: string, statements: Statement[], rewritten: boolean): Plan {
    if (statements.length === 0 || (statements.length > 1 && !has(this.entry, "transaction"))) {
      throw internal("a query without :transaction must be exactly one statement");
    }
    const control = statements.find(({ tokens }) =>
      /^(begin|start|commit|end|rollback|abort|prepare|set|reset|discard)$/.test(
        keyword(tokens[0]),
      ),
    );
    if (control) throw internal(`a query cannot use ${control.tokens[0].text.toUpperCase()}`);
    return {
      text,
      rewritten,
      statements: statements.map((statement) => ({
        ...statement,
        sql: this.render(statement.tokens),
      })),
    };
  }

  private render(tokens: Token[]): RenderedSql {
    const significant = tokens.filter(isSignificant);
    const bindingOf = (name: string): Parameter & { list: boolean } => {
      const parameter = this.parameters.get(name) ?? { schema: {} };
      return { ...parameter, list: parameter.schema.type === "array" };
    };
    // Postgres cannot type a bare `$1 IS NULL`, so such a test gets a placeholder of its own.
    const isBareTest = (token: Token): boolean =>
      !bindingOf(variableName(token)).type &&
      keyword(significant[significant.indexOf(token) + 1]) === "is";
    return this.dialect.render(tokens, bindingOf, (token, placeholder) =>
      isBareTest(token) ? `(${placeholder()}::text)` : undefined,
    );
  }
}
