import type { WatchedTable } from "../../../database/migrator.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import { CHANNEL } from "../driver/notify.ts";
import { quoteLiteral } from "../sql.ts";

/**
 * A migration that lets live queries hear of writes that do not go through Squeal. It can be
 * applied again.
 */
export function liveTriggersSql(tables: WatchedTable[]): string {
  const triggers = tables.map(
    ({ schema, table, name }) => `CREATE OR REPLACE TRIGGER squeal_live
  AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON ${quoteIdentifier(schema)}.${quoteIdentifier(table)}
  FOR EACH STATEMENT EXECUTE FUNCTION squeal_notify(${quoteLiteral(name)});`,
  );
  return `-- Tells Squeal's live queries of every write to their tables, whoever makes it.
CREATE OR REPLACE FUNCTION squeal_notify() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_catalog.pg_notify('${CHANNEL}', pg_catalog.json_build_array(TG_ARGV[0])::text);
  RETURN NULL;
END $$;

${triggers.join("\n\n")}
`;
}
