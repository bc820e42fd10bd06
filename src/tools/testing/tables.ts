import { fail } from "../../base/diagnostics.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { Connection } from "../../database/connection.ts";
import { quoteIdentifier } from "../../engines/postgres/dialect/names.ts";
import { quoteLiteral, selectRows } from "../../engines/postgres/sql.ts";
import { encoderFor } from "../../engines/postgres/values/encode.ts";
import { baseOf, type PgType, TypeCatalog } from "../../engines/postgres/values/types.ts";
import { foldCase } from "../../language/tokens.ts";
import { toPostgresText } from "../../server/values/bind.ts";
import { parseExact } from "../../shapes/exact-json.ts";
import { textProblem } from "../../shapes/formats.ts";
import { objectOf, type Shape } from "../../shapes/shape.ts";
import { compileValidator } from "../../shapes/validator.ts";
import { jsonObject } from "../runner/typed-text.ts";
import type { TableRows } from "./table-rows.ts";
import { jsonOf, requireKeys, type YamlMember, type YamlScalar } from "./yaml.ts";

interface Relation {
  schema: string;
  name: string;
  visible: boolean;
}

export interface Table {
  name: string;
  /** Its name in SQL. */
  quoted: string;
  columns: Map<string, PgType>;
}

const RELATIONS = `
  SELECT n.nspname AS schema, c.relname AS name, pg_catalog.pg_table_is_visible(c.oid) AS visible
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname NOT IN ('pg_catalog', 'information_schema')`;

const namesOf = ({ schema, name, visible }: Relation): string[] => [
  ...(visible ? [name] : []),
  `${schema}.${name}`,
];

/**
 * Only as strict as is needed to write a value in Postgres's text form. Postgres judges the rest.
 */
function shapeOf(declared: PgType, dimensions = 1): Shape {
  const { builtIn, element, fields } = baseOf(declared);
  if (builtIn === "json" || builtIn === "jsonb") return { json: true, nullable: true };
  if (builtIn === "bytea") return { type: "string", format: "bytes", nullable: true };
  if (element)
    return {
      type: "array",
      items: shapeOf(dimensions > 1 ? declared : element, dimensions - 1),
      nullable: true,
    };
  if (fields)
    return {
      ...objectOf(fields.map(({ name, type }) => [name, shapeOf(type), true])),
      nullable: true,
    };
  return { anyOf: [{ type: "string" }, { type: "number" }, { type: "boolean" }], nullable: true };
}

function literalOf({ key, value }: YamlMember, type: PgType): string {
  const json = jsonOf(value);
  const holder = parseExact(`[${json}]`) as unknown[];
  const holdsJson = type.element && shapeOf(type.element).json;
  // An array's type does not say how many dimensions it has.
  const shape = shapeOf(type, holdsJson ? 1 : json.search(/[^[]/));
  const [fault] = compileValidator(shape)(holder[0]) ?? [];
  if (fault) {
    const hint = `The column is ${type.name}. Write the value as a query would return it.`;
    const ofSingle =
      (value.kind === "string" && textProblem(value.text)) ||
      "Expected text, a number or a boolean";
    const problem = /union/.test(fault.message) ? ofSingle : fault.message;
    fail(value.span, "test-fixture", `${key.text}${fault.path}: ${problem}.`, hint);
  }
  const text = toPostgresText(shape, holder, 0, "");
  return text === null ? "NULL" : quoteLiteral(text);
}

export function insertSql({ quoted, columns }: Table, cells: Map<string, YamlMember>): string {
  if (cells.size === 0) return `INSERT INTO ${quoted} DEFAULT VALUES`;
  const values = [...cells].map(([name, cell]) => literalOf(cell, columns.get(name) as PgType));
  const names = [...cells.keys()].map(quoteIdentifier);
  return `INSERT INTO ${quoted} (${names.join()}) OVERRIDING SYSTEM VALUE VALUES (${values.join()})`;
}

/** The tables that a test names, on one connection. */
export class Tables {
  private readonly session: Pick<Connection, "run">;
  private readonly types = new TypeCatalog();
  private readonly described = new Map<string, Table>();
  private relations: Relation[] = [];

  constructor(session: Pick<Connection, "run">) {
    this.session = session;
  }

  private async find({ text, span }: YamlScalar): Promise<Relation> {
    const spellings = [text, text.replaceAll('"', ""), foldCase(text)];
    const lookUp = (): Relation | undefined =>
      spellings.flatMap(
        (name) => this.relations.find((one) => namesOf(one).includes(name)) ?? [],
      )[0];
    // A fixture may have made the table just now.
    if (!lookUp()) this.relations = await selectRows<Relation>(this.session, RELATIONS);
    const suggest = (): string =>
      didYouMean(text, this.relations.flatMap(namesOf), "Write it as name or schema.name.");
    return lookUp() ?? fail(span, "unknown-table", `There is no table "${text}".`, suggest());
  }

  private async load(written: YamlScalar): Promise<Table> {
    const { schema, name } = await this.find(written);
    const quoted = `${quoteIdentifier(schema)}.${quoteIdentifier(name)}`;
    const { columns } = await this.session.run(`SELECT * FROM ${quoted} LIMIT 0`);
    await this.types.load(
      this.session,
      columns.map(({ type }) => type),
    );
    return {
      name,
      quoted,
      columns: new Map(columns.map((column) => [column.name, this.types.get(column.type)])),
    };
  }

  /** Throws a `Problem` unless the table has every column that the rows name. */
  async describe({ table: written, rows }: TableRows): Promise<Table> {
    const table = this.described.get(written.text) ?? (await this.load(written));
    this.described.set(written.text, table);
    const names = [...table.columns.keys()];
    for (const { cells } of rows)
      requireKeys(cells, names, (column) => `${written.text} has no column "${column}".`);
    return table;
  }

  forget(): void {
    this.described.clear();
  }

  /**
   * A table's rows as a query would return them, with the columns that `expected` names, or else
   * all.
   */
  async read(expected: TableRows, limit: number): Promise<unknown[]> {
    const { quoted, columns } = await this.describe(expected);
    const named = [...columns].filter(([name]) =>
      expected.rows.some(({ cells }) => cells.has(name)),
    );
    const shown = (named.length > 0 ? named : [...columns]).map(([name, type]) => ({
      name,
      encode: encoderFor(type),
    }));
    const list = shown.map(({ name }) => quoteIdentifier(name));
    const { rows } = await this.session.run(`SELECT ${list.join()} FROM ${quoted} LIMIT ${limit}`);
    return rows.map((cells) =>
      parseExact(
        jsonObject(
          shown.map(({ name, encode }, at) => [
            name,
            cells[at] === null ? "null" : encode(String(cells[at])),
          ]),
        ),
      ),
    );
  }
}
