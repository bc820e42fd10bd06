// The queries with which `Catalog` fetches functions and relations. Their columns are the members
// of `PgFunction`, `Relation` and `Column`.

const EXTENSION_OF_FUNCTION = `
  SELECT e.extname FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid
  WHERE d.classid = 'pg_catalog.pg_proc'::regclass AND d.objid = p.oid AND d.deptype = 'e'`;

const SQL_DEFINITION = `
  SELECT pg_catalog.json_build_object(
    'language', l.lanname, 'defaults', p.proargdefaults::text,
    'text', coalesce(pg_catalog.pg_get_function_sqlbody(p.oid), p.prosrc), 'settings', p.proconfig,
    'arguments', ARRAY(
      SELECT pg_catalog.json_build_object(
        'name', a.name, 'type', t.oid::int8, 'typeName', pg_catalog.format_type(t.oid, -1),
        'isInput', coalesce(a.mode, 'i') IN ('i', 'b', 'v'),
        'isOutput', coalesce(a.mode, 'i') IN ('o', 'b', 't'), 'isPolymorphic', t.typtype = 'p')
      FROM ROWS FROM (pg_catalog.unnest(coalesce(p.proallargtypes, p.proargtypes::oid[])),
        pg_catalog.unnest(p.proargmodes), pg_catalog.unnest(p.proargnames))
        WITH ORDINALITY a (oid, mode, name, position)
      JOIN pg_catalog.pg_type t ON t.oid = a.oid ORDER BY a.position))
  FROM pg_catalog.pg_language l
  WHERE l.oid = p.prolang AND l.lanname IN ('sql', 'plpgsql') AND p.prokind = 'f' AND p.oid >= 16384`;

export const functionsSql = (oids: number[]): string => `
  SELECT p.oid::int8 AS oid, p.proname AS name, p.proisstrict AS strict,
    p.provolatile = 'v' AS volatile, p.provolatile = 'i' AS immutable, p.proretset AS "returnsSet",
    CASE WHEN p.oid < 16384 AND p.pronamespace = 'pg_catalog'::regnamespace THEN 'pg_catalog'
         ELSE (${EXTENSION_OF_FUNCTION}) END AS provider,
    (${SQL_DEFINITION}) AS definition,
    ARRAY(SELECT t.typname
          FROM pg_catalog.unnest(p.proargtypes::oid[]) WITH ORDINALITY a (oid, position)
          JOIN pg_catalog.pg_type t ON t.oid = a.oid ORDER BY a.position) AS "argumentTypes"
  FROM pg_catalog.pg_proc p WHERE p.oid IN (${oids.join()})`;

/** A foreign table's constraints are only promises, and from Postgres 18 one can be NOT VALID. */
const enforcedNotNull = (attribute: string, table: string): string => `
  ${attribute}.attnotnull AND ${table}.relkind <> 'f' AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_constraint k WHERE k.conrelid = ${table}.oid AND k.contype = 'n'
      AND NOT k.convalidated AND k.conkey = ARRAY[${attribute}.attnum])`;

/** The table `c` and every table beneath it. `OFFSET 0` has Postgres work this out only once. */
const FAMILY = `
  SELECT ARRAY(
    WITH RECURSIVE tree (oid) AS (
      SELECT c.oid
      UNION SELECT i.inhrelid FROM pg_catalog.pg_inherits i JOIN tree ON i.inhparent = tree.oid)
    SELECT oid FROM tree) AS oids
  OFFSET 0`;

const COLUMNS = `
  SELECT a.attnum AS number, a.attname AS name, a.atttypid::int8 AS type, a.atttypmod AS modifier,
    a.attndims AS dimensions, ${enforcedNotNull("a", "c")} AS "notNull",
    NOT EXISTS (
      SELECT FROM pg_catalog.pg_class cc JOIN pg_catalog.pg_attribute ca ON ca.attrelid = cc.oid
      WHERE cc.oid = ANY (family.oids) AND ca.attname = a.attname
        AND NOT (${enforcedNotNull("ca", "cc")})) AS "notNullInChildren",
    a.atthasdef OR a.attidentity <> '' AS "hasDefault",
    a.attidentity = 'a' OR a.attgenerated <> '' AS "alwaysGenerated",
    (SELECT d.adbin::text FROM pg_catalog.pg_attrdef d
     WHERE d.adrelid = c.oid AND d.adnum = a.attnum AND a.attgenerated <> '') AS generated,
    pg_catalog.col_description(c.oid, a.attnum) AS comment
  FROM pg_catalog.pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
  ORDER BY a.attnum`;

/** A partial index, or one that is still being built, does not make all rows unique. */
const KEYS = `
  SELECT pg_catalog.to_json((i.indkey::int2[])[0:i.indnkeyatts - 1]) FROM pg_catalog.pg_index i
  WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indpred IS NULL`;

const KEYS_BY_CONSTRAINT = `
  SELECT coalesce(pg_catalog.json_object_agg(k.oid::int8, k.conkey), '{}')
  FROM pg_catalog.pg_constraint k WHERE k.conrelid = c.oid AND k.contype IN ('p', 'u')`;

const CHECKS = `
  SELECT k.conbin::text FROM pg_catalog.pg_constraint k
  WHERE k.conrelid = c.oid AND k.contype = 'c' AND k.convalidated AND NOT k.connoinherit
  ORDER BY k.conname`;

/** The bits of `pg_trigger.tgtype` for BEFORE with FOR EACH ROW, for INSERT and for UPDATE. */
const BEFORE_ROW = 3;
const ON_INSERT = 4;
const ON_UPDATE = 16;

const ROW_TRIGGERS = `
  SELECT t.tgtype & ${ON_INSERT} > 0 AS "onInsert", t.tgtype & ${ON_UPDATE} > 0 AS "onUpdate",
    l.lanname AS language, p.prosrc AS source
  FROM pg_catalog.pg_trigger t JOIN pg_catalog.pg_proc p ON p.oid = t.tgfoid
    JOIN pg_catalog.pg_language l ON l.oid = p.prolang
  WHERE t.tgrelid = ANY (family.oids) AND t.tgtype & ${BEFORE_ROW} = ${BEFORE_ROW}`;

export const relationsSql = (oids: number[]): string => `
  SELECT c.oid::int8 AS oid, c.relkind AS kind, cardinality(family.oids) > 1 AS "hasChildren",
    CASE WHEN n.nspname = 'public' THEN c.relname::text
         ELSE n.nspname || '.' || c.relname END AS name,
    ARRAY(SELECT pg_catalog.to_json(t) FROM (${ROW_TRIGGERS}) t) AS triggers,
    NOT EXISTS (SELECT FROM pg_catalog.pg_class cc
                WHERE cc.oid = ANY (family.oids) AND cc.relkind NOT IN ('r', 'p')) AS "isLocalTable",
    ARRAY(SELECT pg_catalog.to_json(col) FROM (${COLUMNS}) col) AS columns,
    ARRAY(${KEYS}) AS keys,
    (${KEYS_BY_CONSTRAINT}) AS "keysByConstraint",
    ARRAY(${CHECKS}) AS checks,
    (SELECT r.ev_action::text FROM pg_catalog.pg_rewrite r
     WHERE r.ev_class = c.oid AND r.rulename = '_RETURN') AS definition
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace,
    LATERAL (${FAMILY}) family
  WHERE c.oid IN (${oids.join()})`;
