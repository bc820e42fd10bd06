import type { Binding, RenderedSql, Slot } from "../../../../language/render.ts";
import { type Token, variableName } from "../../../../language/tokens.ts";
import type { Variable, Variables } from "../../../../model/variable.ts";
import { narrow } from "../../../../shapes/narrow.ts";
import type { Describer, Description } from "../../describer.ts";
import { renderSql } from "../../dialect/render.ts";
import { naturalType } from "../../dialect/type-names.ts";
import { baseOf, type PgType } from "../../values/types.ts";
import type { Catalog } from "../catalog.ts";
import { inputShape } from "../column-shape.ts";
import type { AnalysisSession } from "../session.ts";
import { bindTree } from "../tree/bind.ts";
import type { TreeNode } from "../tree/node.ts";
import { parseQueries } from "../tree/parse.ts";

export interface DescribedStatement extends Description {
  rendered: RenderedSql;
  /** The statement's parsed trees. There are several where a rule rewrites it. */
  queries: TreeNode[];
}

type Field = NonNullable<Binding["fields"]>[number];

interface Decision {
  /** The type that validation must respect, which may be a domain. */
  type: PgType;
  /** The type that the placeholder is cast to. */
  cast: string;
}

/**
 * The Postgres types decided so far for the variables of one query. A decided type is written into
 * the SQL as a cast, as in `($1::int4)`, so a variable has one type in every variant.
 * first-types.ts makes the decisions, and corrections.ts changes those that turn out wrong.
 */
export class ParameterTypes {
  readonly database: Describer;
  readonly catalog: Catalog;
  readonly variables: Variables;
  /**
   * For an error message: the type that Postgres inferred, where the declaration did not fit it.
   */
  readonly rejected = new Map<string, PgType>();
  private readonly decisions = new Map<string, Decision>();
  private readonly fields = new Map<string, Field[]>();

  constructor({ database, catalog }: AnalysisSession, variables: Variables) {
    this.database = database;
    this.catalog = catalog;
    this.variables = variables;
    for (const { name, fields } of variables.values())
      if (fields) this.fields.set(name, structuredClone(fields));
  }

  /** Undefined for a `{step.column}`, which is no variable. */
  variableAt(token: Token): Variable | undefined {
    return this.variables.get(variableName(token));
  }

  findType(name: string): PgType | undefined {
    return this.decisions.get(name)?.type;
  }

  findBinding(name: string): Binding {
    return { type: this.decisions.get(name)?.cast, fields: this.fields.get(name) };
  }

  findField({ variable, field }: Slot): Field | undefined {
    return this.fields.get(variable)?.find(({ name }) => name === field);
  }

  /** A `rows(…)` variable has its types from the start. */
  isUndecided({ name }: Variable): boolean {
    return !this.fields.has(name) && !this.decisions.has(name);
  }

  /**
   * Gives a variable, or one field of its rows, a type. A domain is cast to the type beneath it.
   */
  decide(slot: Slot, type: PgType): void {
    const field = this.findField(slot);
    if (field) field.type = type.name;
    else this.decisions.set(slot.variable, { type, cast: baseOf(type).name });
  }

  /** Gives a variable the type that its declaration suggests. False if it has no such type. */
  async decideAsDeclared({ name, declared, namedType }: Variable): Promise<boolean> {
    const type = declared && (await this.catalog.typeNamed(namedType ?? naturalType(declared)));
    if (!type) return false;
    this.decisions.set(name, { type, cast: type.name });
    return true;
  }

  /** Whether a variable, as it is declared, can be bound as a type. */
  fits({ declared }: Variable, type: PgType): boolean {
    if (type.isPseudo) return false;
    return !declared || narrow(declared, inputShape(this.catalog, type)) !== undefined;
  }

  /** A statement as the server would send it, with the types decided so far. */
  render(tokens: Token[]): RenderedSql {
    return renderSql(tokens, (name) => this.findBinding(name));
  }

  /** Has Postgres resolve a statement, and fetches from the catalog all that its trees mention. */
  async describe(rendered: RenderedSql): Promise<DescribedStatement> {
    const description = await this.database.describe(rendered.text);
    const queries = parseQueries(description.tree).map(bindTree);
    const columnTypes = description.columns.map((column) => column.type);
    await this.catalog.load(queries, { types: [...description.parameterTypes, ...columnTypes] });
    return { ...description, rendered, queries };
  }
}
