import { TABLES } from "./random-schema.ts";

/** Every source has at least these columns, by type. */
const COLUMNS = { int: ["k", "i"], text: ["t", "s"], bool: ["b"] };

/**
 * Makes well-typed queries that mix joins, subqueries, groups, windows, set operations, JSON,
 * arrays, functions, variables and writes.
 */
export function queryMaker({ below, chance, pick }) {
  let aliases = 0;
  const call = (makers) => pick(makers)();

  function expression(type, scope, depth) {
    const column = () =>
      scope.length === 0 ? constant(type) : `${pick(scope).name}.${pick(COLUMNS[type])}`;
    if (depth <= 0 || chance(0.3)) return chance(0.85) ? column() : constant(type);
    const [int, text, bool, same] = ["int", "text", "bool", type].map(
      (wanted) => () => expression(wanted, scope, depth - 1),
    );
    const table = pick(scope.filter((source) => source.table))?.name;
    const common = [
      () => `coalesce(${same()}, ${same()})`,
      () => `nullif(${same()}, ${same()})`,
      () => `greatest(${same()}, ${same()})`,
      () => `CASE WHEN ${bool()} THEN ${same()} ${chance(0.8) ? `ELSE ${same()}` : ""} END`,
      () => `CASE ${int()} WHEN 1 THEN ${same()} ELSE ${same()} END`,
      () => `(SELECT q.${pick(COLUMNS[type])} FROM (${select(scope, depth - 2)}) q LIMIT 1)`,
      () => `(SELECT ${same()})`,
      () => `CASE ${text()} WHEN 'a' THEN ${same()} WHEN 'b' THEN ${same()} END`,
    ];
    const own = {
      int: [
        () => `(${int()} + ${int()})`,
        () => `length(${text()})`,
        () =>
          `or_else(${pick([int, () => `${int()}, ${int()}`, () => `b => ${int()}, a => ${int()}`])()})`,
        () => `count_of(${int()})`,
        () => `(first_blue(${int()})).${pick(COLUMNS.int)}`,
        () => `(${array(scope, depth - 1)})[${pick([1, 2])}]`,
        () => `(SELECT (count(*) + ${int()})::int FROM ${pick(TABLES)} z WHERE z.i = ${int()})`,
        () => `(ARRAY[${int()}, ${int()}])[${int()}]`,
        ...(table
          ? [
              () => `cardinality(${table}.list)`,
              () => `(${table}.pair).x`,
              () => `extract(month FROM ${table}.at)::int`,
            ]
          : []),
      ],
      text: [
        () => `(${text()} || ${text()})`,
        () => `concat(${text()}, ${int()})`,
        () => `${int()}::text`,
        ...(table ? [() => `(${table}.doc ->> 'a')`, () => `${table}.mood::text`] : []),
      ],
      bool: [
        () =>
          `(${int()} ${pick(["=", "<", "<>", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"])} ${int()})`,
        () => `(${bool()} AND ${bool()})`,
        () => `(${bool()} OR ${bool()})`,
        () => `(NOT ${bool()})`,
        () => `(${int()} ${pick(["= ANY", "<> ALL"])} (${array(scope, depth - 1)}))`,
        () => `EXISTS (${select(scope, depth - 2)})`,
        () => `(${pick([int, text])()} IS ${pick(["", "NOT "])}NULL)`,
        () => `(${bool()} IS ${pick(["", "NOT "])}${pick(["TRUE", "FALSE", "UNKNOWN"])})`,
        () => `(${int()} ${pick(["IN", "NOT IN"])} (${int()}, ${int()}))`,
        () =>
          `(${int()} ${pick(["IN", "NOT IN", "> ALL"])} (SELECT q.i FROM (${select(scope, depth - 2)}) q))`,
        () => `((${int()}, ${int()}) > (${int()}, ${int()}))`,
        ...(table
          ? [
              () => `(${int()} ${pick(["= ANY", "<> ALL"])} (${table}.list))`,
              () => `(${table}.pair IS ${pick(["", "NOT "])}NULL)`,
              () => `(${table} IS ${pick(["", "NOT "])}NULL)`,
            ]
          : []),
      ],
    };
    return call(chance(type === "bool" ? 0.15 : 0.5) ? common : own[type]);
  }

  function constant(type) {
    return pick(
      {
        int: ["1", "2", "NULL::int", "{required}", "{optional}"],
        text: ["'a'::text", "NULL::text", "{word}", "{maybeWord}"],
        bool: ["true", "false", "NULL::bool", "{flag}"],
      }[type],
    );
  }

  /** An array of integers with one dimension. */
  function array(scope, depth) {
    const table = pick(scope.filter((source) => source.table))?.name;
    const stored = table ? [`${table}.list`, `${table}.filled`, `${table}.filled`] : [];
    if (depth <= 0 || chance(0.3))
      return pick([...stored, "{ints}", "{holes}", "'{}'::int[]", "'{1,NULL}'::int[]"]);
    const int = () => expression("int", scope, depth - 1);
    const same = () => array(scope, depth - 1);
    return call([
      () => `ARRAY[${int()}]`,
      () => `ARRAY[${int()}, ${int()}]`,
      () => `(${same()} || ${same()})`,
      () => `array_append(${same()}, ${int()})`,
      () => `array_remove(${same()}, ${pick([int(), "NULL"])})`,
      () => `coalesce(${same()}, ${same()})`,
      () => `(${same()})[2:${int()}]`,
      () => `ARRAY(SELECT ${set(scope, depth - 1)})`,
    ]);
  }

  /** An array of integers with up to three dimensions. */
  function deepArray(scope, depth) {
    const table = pick(scope.filter((source) => source.table))?.name;
    const stored = table ? [`${table}.grid`, `${table}.matrix::int[]`] : [];
    if (depth <= 0) return pick([...stored, "{square}", array(scope, 1)]);
    const same = () => deepArray(scope, depth - 1);
    return call([
      same,
      () => `ARRAY[${same()}]`,
      () => `(${same()} || ${same()})`,
      () => `(${same()})[1:1]`,
      () => `CASE WHEN ${expression("bool", scope, 1)} THEN ${same()} ELSE ${same()} END`,
      () => `(SELECT ${same()} UNION SELECT ${same()}::int8[] LIMIT 1)`,
    ]);
  }

  /** A call that returns a set of integers. Only in a select list may it hold another. */
  function set(scope, depth, mayNest = true) {
    const int = () =>
      mayNest && chance(0.25) ? set(scope, depth - 1) : expression("int", scope, 0);
    return call([
      () => `unnest(${array(scope, depth)})`,
      () => `unnest(ARRAY[${int()}, ${int()}])`,
      () => `generate_series(1, ${int()})`,
      () => `generate_series(1, ${below(3)})`,
      () => `unnest(${deepArray(scope, 0)})`,
    ]);
  }

  /** A function or a variable in FROM. */
  function functionSource(name, outer) {
    const int = expression("int", outer, 0);
    const table = pick(TABLES);
    const text = "unnest(string_to_array({word}, ','))";
    if (chance(0.6)) {
      const source = pick([
        `reds(${int})`,
        `matched(${int})`,
        `first_blue(${int})`,
        `unnest(ARRAY(SELECT z FROM ${table} z))`,
      ]);
      return { sql: `${source} ${name}`, scope: [{ name, table: true }] };
    }
    const calls = [set(outer, 1, false), set(outer, 1, false), text, "lower({maybeWord})"];
    const sql = pick([
      `ROWS FROM (${calls}, unnest(ARRAY[true, false])) ${name} (k, i, t, s, b)`,
      `(SELECT z.k, z.k AS i, {word} AS t, z.s, z.k > 1 AS b FROM {items} z) ${name}`,
    ]);
    return { sql, scope: [{ name }] };
  }

  function from(outer, depth) {
    const name = `s${++aliases}`;
    if (chance(0.12)) return functionSource(name, outer);
    if (depth > 0 && chance(0.55)) {
      const kind = pick(["JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
      const left = from(outer, depth - 1);
      const lateral = /^(LEFT )?JOIN/.test(kind) && chance(0.3);
      const right = lateral
        ? {
            sql: `LATERAL (${select([...outer, ...left.scope], depth - 1)}) ${name}`,
            scope: [{ name }],
          }
        : from(outer, depth - 1);
      const scope = [...left.scope, ...right.scope];
      const equal = `${expression("int", left.scope, 0)} = ${pick(right.scope).name}.${pick(COLUMNS.int)}`;
      const on =
        kind === "FULL JOIN"
          ? equal
          : call([() => equal, () => equal, () => "true", () => expression("bool", scope, 2)]);
      return { sql: `(${left.sql} ${kind} ${right.sql} ON ${on})`, scope };
    }
    if (depth > 0 && chance(0.5))
      return { sql: `(${select(outer, depth - 1)}) ${name}`, scope: [{ name }] };
    return chance(0.15)
      ? { sql: `mixed ${name}`, scope: [{ name }] }
      : { sql: `${pick(TABLES)} ${name}`, scope: [{ name, table: true }] };
  }

  const OUTPUTS = [
    ["k", "int"],
    ["i", "int"],
    ["t", "text"],
    ["s", "text"],
    ["b", "bool"],
  ];
  const outputs = (make) => OUTPUTS.map(([name, type]) => `${make(type)} AS ${name}`).join(", ");

  /** Values of every other kind, to exercise shapes. */
  function extra(scope) {
    const value = () => expression(pick(["int", "text", "bool"]), scope, 1);
    const { name, table } = pick(scope);
    return call([
      () => `json_build_object('a', ${value()}, 'b', ${extra(scope)})`,
      () =>
        `jsonb_strip_nulls(jsonb_build_object('a', ${value()}) || jsonb_build_object('b', ${value()}))`,
      () => `json_build_array(${value()}, ${value()})`,
      () => `to_jsonb(${name})${pick(["", " - 'k'"])}`,
      () => `json_strip_nulls(json_build_object('a', ${value()}, 'a', ${value()}))`,
      () => `JSON_OBJECT('a': ${value()}, 'b': ${value()} ${pick(["NULL", "ABSENT"])} ON NULL)`,
      () => `JSON_ARRAY(${value()}, ${value()} ${pick(["NULL", "ABSENT"])} ON NULL)`,
      () => array(scope, 2),
      () => deepArray(scope, 2),
      () => `to_json(${deepArray(scope, 1)})`,
      () => `ARRAY[${expression("int", scope, 1)}] || ${expression("int", scope, 1)}`,
      () => `ARRAY(SELECT q.i FROM (${select(scope, 0)}) q)`,
      () => `(SELECT ${pick(["json_agg", "jsonb_agg"])}(q) FROM (${select(scope, 1)}) q)`,
      () => `ROW(${expression("int", scope, 1)}, ${expression("text", scope, 1)})::pair`,
      () =>
        table
          ? `${name}${pick(["", ".list", ".doc", ".mood", ".pair", ".at", ".f", ".big", ".list[1:2]", ".matrix"])}`
          : value(),
    ]);
  }

  function aggregate(type, scope, over = "") {
    const input = expression(type, scope, 1);
    const filter = chance(0.25) ? ` FILTER (WHERE ${expression("bool", scope, 1)})` : "";
    const name = pick(
      { int: ["sum", "min", "count"], text: ["max", "min"], bool: ["bool_or", "every"] }[type],
    );
    return `(${name}(${input})${filter}${over})::${type}`;
  }

  function windowed(type, scope) {
    const frame = pick([
      "",
      "ROWS 1 PRECEDING",
      "ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING",
      "ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW",
    ]);
    const over = ` OVER (ORDER BY ${pick(scope).name}.k ${frame})`;
    const value = () => expression(type, scope, 1);
    const window = call([
      () => aggregate(type, scope, over),
      () => `first_value(${value()})${over}`,
      () => `lag(${value()}, 1, ${value()})${over}`,
    ]);
    return chance(0.3)
      ? `CASE WHEN ${expression("bool", scope, 1)} THEN ${window} ELSE ${value()} END`
      : window;
  }

  function grouped({ sql, scope }, where, top) {
    const keys = Object.fromEntries(
      Object.keys(COLUMNS).map((type) => [type, `${pick(scope).name}.${pick(COLUMNS[type])}`]),
    );
    if (chance(0.3)) keys.int = `coalesce(${keys.int}, 0)`;
    const all = Object.values(keys).join(", ");
    const grouping = pick([
      "",
      all,
      all,
      `ROLLUP (${all})`,
      `${keys.int}, CUBE (${keys.text}, ${keys.bool})`,
      `GROUPING SETS ((${all}), (${keys.text}))`,
    ]);
    const item = (type) =>
      grouping && chance(0.5) ? keys[type] : chance(0.1) ? constant(type) : aggregate(type, scope);
    const having = chance(0.3)
      ? ` HAVING ${chance(0.4) ? `count(${pick(["*", expression("int", scope, 0)])})` : item("int")} ${pick(["> 0", "= 0", ">= 0", "IS NOT NULL", "IS NULL"])}`
      : "";
    const collected = top
      ? `, ${pick(["json_agg", "jsonb_agg"])}(${extra(scope)})${chance(0.5) ? ` FILTER (WHERE ${expression("bool", scope, 1)})` : ""} AS x, array_agg(${expression("int", scope, 1)}) AS y`
      : "";
    return `SELECT ${outputs(item)}${collected} FROM ${sql}${where}${grouping && ` GROUP BY ${grouping}`}${having}`;
  }

  function select(outer, depth, top = false) {
    if (depth > 0 && chance(0.12))
      return `(${select(outer, depth - 1)}) ${pick(["UNION", "UNION ALL", "INTERSECT", "EXCEPT"])} (${select(outer, depth - 1)})`;
    if (depth > 0 && chance(0.08)) {
      const name = `s${++aliases}`;
      const step = `SELECT ${outputs((type) => expression(type, [{ name }], 1))}, n + 1 FROM ${name} WHERE n < 3`;
      return `WITH RECURSIVE ${name} AS (SELECT q.*, 1 AS n FROM (${select(outer, depth - 1)}) q UNION ALL ${step}) SELECT k, i, t, s, b FROM ${name}`;
    }
    const source = from(outer, depth);
    const scope = [...source.scope, ...(chance(0.5) ? outer : [])];
    const where = chance(0.6) ? ` WHERE ${expression("bool", scope, 2)}` : "";
    if (chance(0.25)) return grouped(source, where, top);
    const hasSets = chance(0.12);
    const item = (type) => {
      if (hasSets && type === "int" && chance(0.7)) return set(scope, 1);
      return chance(0.08)
        ? windowed(type, source.scope)
        : expression(type, scope, Math.min(2, depth + 1));
    };
    return `SELECT ${outputs(item)}${top ? `, ${extra(source.scope)} AS x` : ""} FROM ${source.sql}${where}`;
  }

  function write() {
    const target = [{ name: "w", table: true }];
    const source = from([], 1);
    const scope = [...target, ...source.scope];
    const returning = (visible) =>
      `RETURNING ${outputs((type) => expression(type, [...visible, ...(chance(0.3) ? [{ name: "old" }, { name: "new" }] : [])], 1))}`;
    const table = `${pick(TABLES)} AS w`;
    return call([
      () =>
        `UPDATE ${table} SET i = ${expression("int", scope, 1)} FROM ${source.sql} WHERE ${expression("bool", scope, 2)} ${returning(scope)}`,
      () =>
        `DELETE FROM ${table} USING ${source.sql} WHERE ${expression("bool", scope, 2)} ${returning(scope)}`,
      () =>
        `INSERT INTO ${table} (k, t, at, big, i, s) SELECT 1, 'a', now(), 1, q.k, q.t FROM (${select([], 1)}) q ${returning(target)}`,
      () => `MERGE INTO ${table} USING ${source.sql} ON w.k = ${pick(source.scope).name}.i WHEN MATCHED THEN DELETE
        WHEN NOT MATCHED THEN INSERT (k, t, at, big) VALUES (1, 'a', now(), 1) ${chance(0.5) ? "WHEN NOT MATCHED BY SOURCE THEN UPDATE SET i = NULL" : ""} ${returning(scope)}`,
    ]);
  }

  return () => {
    if (chance(0.12)) return write();
    const sql = select([], 1 + below(2), true);
    return chance(0.3) ? `:one\n${sql} LIMIT 1` : sql;
  };
}
