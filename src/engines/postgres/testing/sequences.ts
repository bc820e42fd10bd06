import type { SqlRunner } from "../../../database/connection.ts";
import { quoteLiteral, selectRows } from "../sql.ts";

type Session = SqlRunner;

interface Sequence {
  name: string;
  /** Only its owner can make it part of a transaction. */
  owned: boolean;
  /** The integer columns that take their default from it, if it counts upwards. */
  columns: { table: string; bareTable: string; column: string }[];
}

const SEQUENCES = `
  SELECT pg_catalog.format('%s.%I', c.relnamespace::regnamespace, c.relname) AS name,
    pg_catalog.pg_has_role(c.relowner, 'USAGE') AND pg_catalog.has_schema_privilege(c.relnamespace, 'USAGE') AS owned,
    ARRAY(
      SELECT pg_catalog.json_build_object('bareTable', t.relname, 'column', pg_catalog.quote_ident(a.attname),
        'table', pg_catalog.format('%s.%I', t.relnamespace::regnamespace, t.relname))
      FROM (
        SELECT refobjid, refobjsubid FROM pg_catalog.pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'i'
        UNION SELECT f.adrelid, f.adnum FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_attrdef f ON f.oid = d.objid
        WHERE d.classid = 'pg_attrdef'::regclass AND d.refclassid = 'pg_class'::regclass AND d.refobjid = c.oid
      ) used (relation, number)
      JOIN pg_catalog.pg_attribute a ON a.attrelid = used.relation AND a.attnum = used.number
      JOIN pg_catalog.pg_class t ON t.oid = used.relation
      JOIN pg_catalog.pg_type y ON y.oid = a.atttypid
      WHERE s.seqincrement > 0 AND y.typcategory = 'N') AS columns
  FROM pg_catalog.pg_sequence s JOIN pg_catalog.pg_class c ON c.oid = s.seqrelid
  WHERE c.relpersistence <> 't' ORDER BY c.oid`;

/**
 * A rollback does not turn a sequence back, so a case's ids would depend on the cases before it.
 */
export class Sequences {
  /** Those of other roles, which go on counting as they do for any request. */
  readonly foreign: string[];
  private readonly session: Session;
  private readonly owned: Sequence[];

  private constructor(session: Session, all: Sequence[]) {
    this.session = session;
    this.owned = all.filter(({ owned }) => owned);
    this.foreign = all.flatMap(({ name, owned }) => (owned ? [] : [name]));
  }

  /**
   * RESTART gives a sequence new storage, which goes with the transaction, and with it each nextval
   * and setval.
   */
  static async borrow(session: Session): Promise<Sequences> {
    const sequences = new Sequences(session, await selectRows<Sequence>(session, SEQUENCES));
    const restarts = sequences.owned.map(({ name }) => `ALTER SEQUENCE ${name} RESTART;`);
    await session.run(`${restarts.join(" ")} ${await sequences.snapshot()}`);
    return sequences;
  }

  /**
   * The SQL that puts each sequence back to where it is now. It passes over any that a fixture has
   * dropped.
   */
  async snapshot(): Promise<string> {
    const names = this.owned.map(({ name }) => quoteLiteral(name));
    const present = await selectRows<{ name: string }>(
      this.session,
      `SELECT name FROM pg_catalog.unnest(ARRAY[${names.join()}]::text[]) name WHERE pg_catalog.to_regclass(name) IS NOT NULL`,
    );
    const reads = present.map(
      ({ name }) =>
        `(SELECT pg_catalog.format('(%s, %s, %L)', tableoid, last_value, is_called) FROM ${name})`,
    );
    if (reads.length === 0) return "DISCARD SEQUENCES";
    const { rows } = await this.session.run(`VALUES (${reads.join("), (")})`);
    return `SELECT pg_catalog.count(pg_catalog.setval(id::oid, value, called::bool))
      FROM (VALUES ${rows.map(([state]) => String(state)).join()}) state (id, value, called); DISCARD SEQUENCES`;
  }

  /**
   * Moves sequences past the ids that fixtures have given, in the tables that `concerns` picks by
   * name.
   */
  async catchUp(concerns: (table: string) => boolean): Promise<void> {
    const statements = this.owned.flatMap(({ name, columns }) =>
      columns
        .filter(({ bareTable }) => concerns(bareTable))
        .map(
          ({ table, column }) => `SELECT pg_catalog.setval(s.tableoid, highest::int8)
            FROM ${name} s, (SELECT pg_catalog.max(${column}) FROM ${table}) t (highest) WHERE highest >= s.last_value`,
        ),
    );
    if (statements.length > 0) await this.session.run(statements.join("; "));
  }
}
