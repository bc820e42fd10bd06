import { expect, test } from "bun:test";
import { openCompiler } from "../support/compiler.ts";

const guarded = (table, body, event = "INSERT") => `
  CREATE TABLE ${table} (id int PRIMARY KEY, at timestamptz);
  CREATE FUNCTION ${table}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body} END $$;
  CREATE TRIGGER t BEFORE ${event} ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}();`;

const { compile } = await openCompiler(`
  CREATE TABLE plain (id int PRIMARY KEY, n int);
  CREATE VIEW total AS SELECT count(*) AS n FROM plain;
  CREATE VIEW positive AS SELECT id FROM plain WHERE id > 0;
  ${guarded("stamped", "NEW.at := now(); /* never RETURN NULL */ RETURN NEW;")}
  ${guarded("skipped", "IF NEW.id < 0 THEN RETURN NULL; END IF; RETURN NEW;")}
  ${guarded("emptied", "NEW := NULL; RETURN NEW;")}
  ${guarded("frozen", "RETURN NULL;", "UPDATE")}
  CREATE TABLE split (id int) PARTITION BY RANGE (id);
  CREATE TABLE split_rest PARTITION OF split DEFAULT;
  CREATE TRIGGER t BEFORE INSERT ON split_rest FOR EACH ROW EXECUTE FUNCTION skipped();
  CREATE VIEW instead AS SELECT id FROM plain;
  CREATE TRIGGER t INSTEAD OF INSERT ON instead FOR EACH ROW EXECUTE FUNCTION skipped();
  CREATE TABLE ruled (id int);
  CREATE RULE r AS ON INSERT TO ruled DO INSTEAD
    INSERT INTO plain SELECT NEW.id WHERE NEW.id > 0 RETURNING plain.id;`);

const isCertain = async (text) => (await compile(`:one\n${text}`)).entry.certainRow === true;

test.each([
  "SELECT count(*) AS n FROM plain WHERE id > 5",
  "SELECT max(id) AS n FROM plain LIMIT 1 OFFSET 0",
  "SELECT 1 AS n LIMIT ALL",
  "SELECT EXISTS (SELECT FROM plain) AS n",
  "VALUES (1)",
  "SELECT n FROM total",
  "SELECT p.id FROM total t LEFT JOIN plain p ON p.id = t.n",
  "SELECT a.n FROM total a CROSS JOIN total b, now()",
  "SELECT id FROM plain UNION ALL SELECT 0 LIMIT 1",
  "INSERT INTO plain VALUES (1) RETURNING id",
  "INSERT INTO plain DEFAULT VALUES RETURNING id",
  "INSERT INTO plain SELECT max(id) + 1 FROM plain RETURNING id",
  "INSERT INTO plain VALUES (1) ON CONFLICT (id) DO UPDATE SET n = 1 RETURNING id",
  "INSERT INTO positive VALUES (-1) RETURNING id",
  "INSERT INTO stamped VALUES (1) RETURNING id",
  "INSERT INTO frozen VALUES (1) RETURNING id",
  "WITH added AS (INSERT INTO plain VALUES (1) RETURNING id) SELECT id FROM added",
  "WITH gone AS (DELETE FROM plain RETURNING id) SELECT count(*) AS n FROM gone",
  "@expectRows 1\nUPDATE plain SET n = 1 RETURNING id",
  "@expectRows 1..\nSELECT id FROM plain",
  ":transaction\nDELETE FROM plain; SELECT 1 AS n",
])("a row is certain in %j", async (text) => expect(await isCertain(text)).toBe(true));

test.each([
  "SELECT id FROM plain",
  "SELECT count(*) AS n FROM plain GROUP BY id",
  "SELECT count(*) AS n FROM plain HAVING count(*) > 0",
  "SELECT count(*) OVER () AS n FROM plain",
  "SELECT (SELECT count(*) FROM plain) AS n FROM plain",
  "SELECT count(*) AS n FROM plain LIMIT 0",
  "SELECT count(*) AS n FROM plain LIMIT 0.4",
  "SELECT count(*) AS n FROM plain OFFSET 1",
  "#most int\nSELECT 1 AS n LIMIT {most}",
  "SELECT 1 AS n WHERE false",
  "SELECT 1 AS n WHERE NULL",
  "SELECT unnest(array_agg(id)) AS n FROM plain",
  "SELECT n FROM generate_series(1, 0) n",
  "SELECT 1 AS n EXCEPT SELECT id FROM plain",
  "SELECT p.id FROM total t RIGHT JOIN plain p ON true",
  "SELECT a.n FROM total a JOIN total b USING (n)",
  "#strict boolean\nSELECT n FROM total /*# if strict */ WHERE n > 0 /*# end */",
  "INSERT INTO plain SELECT id + 1 FROM plain RETURNING id",
  "INSERT INTO plain VALUES (generate_series(1, 0)) RETURNING id",
  "INSERT INTO plain VALUES (1) ON CONFLICT DO NOTHING RETURNING id",
  "INSERT INTO plain VALUES (1) ON CONFLICT (id) DO UPDATE SET n = 1 WHERE plain.n > 1 RETURNING id",
  "INSERT INTO frozen VALUES (1) ON CONFLICT (id) DO UPDATE SET at = now() RETURNING id",
  ...["skipped", "emptied", "split", "instead", "ruled"].map(
    (table) => `INSERT INTO ${table} VALUES (1) RETURNING id`,
  ),
  "UPDATE plain SET n = 1 RETURNING id",
  "@expectRows 0..1\nSELECT id FROM plain",
  ":transaction\nSELECT 1 AS n; SELECT id FROM plain",
])("no row is certain in %j", async (text) => expect(await isCertain(text)).toBe(false));
