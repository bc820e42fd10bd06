import type { Binding, FieldBinding, RenderedSql, Slot } from "../../../../language/render.ts";
import { type Token, variableName } from "../../../../language/tokens.ts";
import type { Variable, Variables } from "../../../../model/variable.ts";
import { narrow } from "../../../../shapes/narrow.ts";
import type { Describer, Description } from "../../describer.ts";
import { FROM_TEXT, renderSql } from "../../dialect/render.ts";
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

/** What can have a type: a variable, one field of its rows, or one of its occurrences. */
export interface Site extends Omit<Slot, "type"> {
  occurrence?: number;
}

const keyOfSite = ({ variable, field, occurrence }: Site): string =>
  JSON.stringify([variable, field, occurrence]);

interface Decision {
  /** The type that validation must respect, which may be a domain. */
  type: PgType;
  /** The type that the placeholder is cast to. */
  cast: string;
}

/**
 * The Postgres types decided so far for the variables of one query. A decided type is written into
 * the SQL as a cast, as in `($1::int4)`, so an occurrence has one type in every variant.
 * first-types.ts takes Postgres's guesses, corrections.ts and repairs.ts change those that turn out
 * wrong, and refinement.ts improves on those that merely work.
 */
export class ParameterTypes {
  readonly database: Describer;
  readonly catalog: Catalog;
  readonly variables: Variables;
  /**
   * For an error message: the type that Postgres inferred, where the declaration did not fit it.
   */
  readonly rejected = new Map<string, PgType>();
  private decisions = new Map<string, Decision>();
  private fields = new Map<string, FieldBinding[]>();
  private useTypes = new Map<string, Record<number, string>>();
  private repaired = new Set<string>();

  constructor({ database, catalog }: AnalysisSession, variables: Variables) {
    this.database = database;
    this.catalog = catalog;
    this.variables = variables;
    for (const { name, fields, useTypes, isStored } of variables.values()) {
      if (fields) this.fields.set(name, isStored ? structuredClone(fields) : this.bind(fields));
      if (useTypes) this.useTypes.set(name, useTypes);
    }
  }

  /** `'abcdefg'::code` cuts the text to fit the domain, where a parameter of that type refuses. */
  private bind(fields: FieldBinding[]): FieldBinding[] {
    return fields.map((field) => {
      const type = this.catalog.types.named(field.type);
      const isUncast = type?.base && !baseOf(type).fields && type.delimiter === ",";
      return isUncast ? { ...field, uncast: true } : { ...field };
    });
  }

  /** Returns a function that puts all types back as they are now. */
  save(): () => void {
    const decisions = new Map(this.decisions);
    const [fields, useTypes, repaired] = structuredClone([
      this.fields,
      this.useTypes,
      this.repaired,
    ] as const);
    return () => {
      this.decisions = decisions;
      this.fields = fields;
      this.useTypes = useTypes;
      this.repaired = repaired;
    };
  }

  /** Undefined for a `{step.column}`, which is no variable. */
  variableAt(token: Token): Variable | undefined {
    return this.variables.get(variableName(token));
  }

  findType(name: string): PgType | undefined {
    return this.decisions.get(name)?.type;
  }

  findBinding(name: string): Binding {
    return {
      type: this.decisions.get(name)?.cast,
      useTypes: this.useTypes.get(name),
      fields: this.fields.get(name),
    };
  }

  /** The type that a site's value is sent as. */
  findTypeAt(site: Site): PgType | undefined {
    const { type, useTypes } = this.findBinding(site.variable);
    const name = this.findField(site)?.type ?? useTypes?.[site.occurrence ?? -1] ?? type ?? "";
    return this.catalog.types.named(name.startsWith(FROM_TEXT) ? "text" : name);
  }

  /** Whether a site's type is Squeal's to choose. A declaration can name one, as in `citext`. */
  isOpen({ variable: name, field }: Site): boolean {
    const variable = this.variables.get(name);
    if (!variable || variable.isStored || variable.namedType) return false;
    return field === undefined ? !variable.fields : !variable.namedFields?.includes(field);
  }

  get repairs(): number {
    return this.repaired.size;
  }

  isRepaired(site: Site): boolean {
    return this.repaired.has(keyOfSite(site));
  }

  /** Retypes a site that Postgres refused. That is done once, so that the search ends. */
  repair(site: Site, type: PgType, castsLate = false): void {
    this.repaired.add(keyOfSite(site));
    this.retype(site, castsLate ? { ...type, name: FROM_TEXT + type.name } : type);
  }

  retype(site: Site, type: PgType): void {
    const { variable, occurrence } = site;
    if (occurrence === undefined) this.decide(site, type);
    else this.useTypes.set(variable, { ...this.useTypes.get(variable), [occurrence]: type.name });
  }

  /** A step's columns may have new types once a variable has one. */
  forgetSteps(): void {
    for (const name of this.decisions.keys())
      if (!this.variables.has(name)) this.decisions.delete(name);
  }

  findField({ variable, field }: Site): FieldBinding | undefined {
    return this.fields.get(variable)?.find(({ name }) => name === field);
  }

  /** A `rows(…)` variable has its types from the start. */
  isUndecided({ name }: Variable): boolean {
    return !this.fields.has(name) && !this.decisions.has(name);
  }

  /**
   * Gives a variable, or one field of its rows, a type. A domain is cast to the type beneath it.
   */
  decide(slot: Site, type: PgType): void {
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
