import { expect, test } from "bun:test";
import { mayGiveNull } from "../../src/engines/postgres/analysis/functions.ts";
import { selectRows } from "../../src/engines/postgres/sql.ts";
import { openCompiler } from "../support/compiler.ts";

const EXTENSIONS = ["citext", "pg_trgm", "fuzzystrmatch", "unaccent", "uuid-ossp"];
const INTEGERS = ["0", "1", "-1", "7"];
const FLOATS = ["0", "1.5", "NaN", "Infinity"];
const TIMES = ["2020-01-01", "infinity", "-infinity"];
const JSONS = ["null", "{}", "[]", '{"a":null}', "1"];

/** For each argument type: the type to cast to, and values that are likely to find a NULL. */
const SAMPLES = {
  ...Object.fromEntries(["int2", "int4", "int8", "oid"].map((type) => [type, [type, INTEGERS]])),
  ...Object.fromEntries(["float4", "float8", "numeric"].map((type) => [type, [type, FLOATS]])),
  ...Object.fromEntries(["date", "timestamp", "timestamptz"].map((type) => [type, [type, TIMES]])),
  ...Object.fromEntries(
    ["text", "varchar", "bpchar", "name", "bytea", "any", "anyelement", "anynonarray"].map(
      (type) => [type, [type.startsWith("any") ? "text" : type, ["", "a", "month", "(x)|y"]]],
    ),
  ),
  ...Object.fromEntries(["json", "jsonb"].map((type) => [type, [type, JSONS]])),
  ...Object.fromEntries(
    ["_int4", "_int8", "_float8", "_text"].map((type) => [
      type,
      [type, ["{}", "{NULL}", "{0,0}", "{0,0,0}", "{0,0,0,0,0,0}"]],
    ]),
  ),
  anyarray: ["_text", ["{}", "{NULL}", "{a}"]],
  anycompatiblearray: ["_text", ["{}", "{NULL}", "{a}"]],
  anyrange: ["int4range", ["empty", "(,)", "[1,2)"]],
  anymultirange: ["int4multirange", ["{}", "{(,)}", "{[1,2)}"]],
  bool: ["bool", ["t", "f"]],
  interval: ["interval", ["0", "1 day", "infinity"]],
  time: ["time", ["00:00"]],
  timetz: ["timetz", ["00:00+00"]],
  uuid: ["uuid", ["00000000-0000-0000-0000-000000000000"]],
  inet: ["inet", ["::", "10.0.0.1"]],
  point: ["point", ["(0,0)", "(NaN,NaN)"]],
  jsonpath: ["jsonpath", ["$.a", "strict $.a", "$ > 1"]],
  tsvector: ["tsvector", ["", "a"]],
  tsquery: ["tsquery", ["", "!a"]],
  regclass: ["regclass", ["0", "pg_class"]],
  xid: ["xid", ["0", "5"]],
  money: ["money", ["0"]],
  regconfig: ["regconfig", ["simple", "english"]],
  regdictionary: ["regdictionary", ["simple", "english_stem"]],
  citext: ["citext", ["", "a", "(x)|y"]],
  anycompatible: ["text", ["a"]],
  xml: ["xml", ["<a/>"]],
  varbit: ["varbit", ["", "1"]],
};

test("no function that inference trusts returns NULL for awkward or NULL arguments", async () => {
  const { database } = await openCompiler(
    EXTENSIONS.map((name) => `CREATE EXTENSION "${name}";`).join(""),
  );
  await database.run(`SET debug_print_rewritten = off; SET client_min_messages = error;
    CREATE FUNCTION gives_null(calls text[]) RETURNS text LANGUAGE plpgsql AS $$
    DECLARE call text; nulls int;
    BEGIN
      FOREACH call IN ARRAY calls LOOP
        BEGIN EXECUTE format('SELECT num_nulls(%s)', call) INTO nulls; EXCEPTION WHEN OTHERS THEN nulls = 0; END;
        IF nulls > 0 THEN RETURN call; END IF;
      END LOOP;
      RETURN NULL;
    END $$`);
  const functions = await selectRows(
    database,
    `
    SELECT proname AS name, coalesce(extname, 'pg_catalog') AS provider, proisstrict AS strict,
      pronamespace::regnamespace::text AS schema, ARRAY(
        SELECT typname FROM unnest(proargtypes::oid[]) WITH ORDINALITY a (oid, n) JOIN pg_type USING (oid) ORDER BY n) AS "argumentTypes"
    FROM pg_proc p LEFT JOIN pg_depend ON objid = p.oid AND deptype = 'e' LEFT JOIN pg_extension e ON e.oid = refobjid
    WHERE (pronamespace = 'pg_catalog'::regnamespace OR extname IS NOT NULL) AND prokind = 'f' AND NOT proretset
      AND provolatile <> 'v' AND pronargs <= CASE WHEN proisstrict THEN 3 ELSE 5 END`,
  );
  const callable = functions.filter((fn) => fn.argumentTypes.every((type) => SAMPLES[type]));
  const found = { trusted: [], distrusted: [] };
  for (const fn of callable) {
    const isTrusted = (args) =>
      !mayGiveNull(
        fn,
        args.map((arg) => arg.startsWith("NULL")),
        false,
      );
    const lists = fn.argumentTypes.reduce(
      (calls, type) => {
        const [cast, samples] = SAMPLES[type];
        const texts = samples.map((value) => `'${value}'`);
        const values = fn.strict ? texts : [...texts.slice(0, 2), "NULL"];
        return calls.flatMap((args) => values.map((value) => [...args, `${value}::${cast}`]));
      },
      [[]],
    );
    const groups = Object.groupBy(lists, (args) => (isTrusted(args) ? "trusted" : "distrusted"));
    for (const [group, members] of Object.entries(groups)) {
      // Distrusted calls only show that the samples find NULLs, and some that are not strict crash.
      if (group === "distrusted" && !fn.strict) continue;
      const calls = JSON.stringify(members.map((args) => `${fn.schema}."${fn.name}"(${args})`));
      const [[call]] = (
        await database.run("SELECT gives_null(ARRAY(SELECT json_array_elements_text($1)))", [calls])
      ).rows;
      if (call) found[group].push(call);
    }
  }
  expect(found.trusted).toEqual([]);
  expect(found.distrusted.length).toBeGreaterThan(40);
  expect(callable.length).toBeGreaterThan(1000);
});
