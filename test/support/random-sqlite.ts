// Random SQLite queries, and random rows for them. Operands are mostly of the kind that an operator
// is meant for, and now and then of any kind, since SQLite takes that too.

export const SCHEMA = `
CREATE TABLE a (id INTEGER PRIMARY KEY, n INTEGER NOT NULL, m INTEGER, s TEXT NOT NULL, t VARCHAR(9),
  r REAL NOT NULL, f BOOLEAN NOT NULL, k TEXT NOT NULL CHECK (k IN ('x', 'y')), twice INTEGER AS (n * 2));
CREATE TABLE b (id INT PRIMARY KEY, n INTEGER, s TEXT, big BIGINT NOT NULL, d DECIMAL(9, 2), at DATETIME NOT NULL,
  j JSON, raw BLOB, anything);
CREATE TABLE c (id INTEGER NOT NULL, m INTEGER NOT NULL DEFAULT 1, t TEXT DEFAULT 'x', r REAL,
  k TEXT COLLATE NOCASE CHECK (k IN ('x', 'y')), PRIMARY KEY (id, m)) WITHOUT ROWID;
CREATE VIEW v AS SELECT a.id, a.s, b.big, b.n, 1 AS m FROM a LEFT JOIN b ON b.id = a.m;
CREATE VIEW totals (n, m, s) AS SELECT count(*), sum(n), s FROM a;`;

const TABLES = {
  a: "id:number n:number m:number s:text t:text r:number f:test k:text twice:number",
  b: "id:number n:number s:text big:number d:number at:text j:json raw:blob anything:any",
  c: "id:number m:number t:text r:number k:text",
  v: "id:number s:text big:number n:number m:number",
  totals: "n:number m:number s:text",
};

export const HEADER = `#p int\n#q int?\n#w string\n#z string?\n#on boolean\n#ids int?[]\n#lines rows(n int, s string?)\n`;

const LEAVES = {
  number: ["0", "1", "2", "-3", "0.5", "{p}", "{q}"],
  text: ["'x'", "''", "'12'", "'now'", "{w}", "{z}", "CURRENT_TIMESTAMP"],
  test: ["true", "false", "{on}"],
  json: ["json('[1]')", "json_object()"],
  blob: ["x''", "x'41'"],
};
const KINDS = ["number", "number", "text", "text", "test", "json"];

/** In a form, `N`, `T`, `B`, `J` and `A` stand for a number, text, a test, JSON and anything. */
const FORMS = {
  number: `($N + $N) | ($N - $N) | ($N * $N) | ($N / $N) | ($N % $N) | ($N / 2) | (- $N) | abs($N) | round($N) | length($A)
    | ($N & $N) | CAST($A AS INTEGER) | CAST($A AS REAL) | CAST($A AS NUMERIC) | CAST($A AS DATE) | instr($T, $T) | sign($N)
    | floor($N) | sqrt($N) | unixepoch($T) | julianday($T) | unicode($T) | json_array_length($J)`,
  text: `($T || $A) | lower($T) | trim($T) | substr($A, $N) | replace($A, $T, $T) | concat($A, $A) | concat_ws($T, $A)
    | printf('%d', $N) | CAST($A AS TEXT) | typeof($A) | hex($A) | date($T) | strftime('%Y', $T) | ($T COLLATE NOCASE) | ($J ->> 'a')`,
  test: `($A = $A) | ($N > $N) | ($T <> $T) | ($A IS NULL) | ($A IS NOT NULL) | ($A NOTNULL) | ($A IS NOT NULL) | ($B AND $B) | ($B OR $B)
    | (NOT $B) | ($A IS $A) | ($A IS NOT $A) | ($B IS TRUE) | ($B IS NOT FALSE) | ($N IN ($N, $N)) | ($N NOT IN ($N)) | ($N NOT IN ())
    | ($N IN ({ids})) | ($N NOT IN ({ids})) | ($N BETWEEN $N AND $N) | ($N NOT BETWEEN $N AND $N) | ($T LIKE $T) | ($T NOT GLOB $T)
    | (($N, $T) = ($N, $T)) | (($N, $T) <> ($N, $T)) | CAST($A AS BOOLEAN)`,
  json: `json_object('a', $A, 'b', $A) | json_object('a', $J) | json_array($A, $J) | json($J) | ($J -> 'a') | json_quote($A)
    | json_set($J, '$.a', $A) | coalesce($J, '[]') | json_extract($J, '$.a')`,
  same: `coalesce($S, $S) | ifnull($S, $S) | nullif($S, $S) | iif($B, $S, $S) | iif($B, $S) | max($S, $S) | (+ $S)
    | CASE WHEN $B THEN $S ELSE $S END | CASE WHEN $B THEN $S WHEN $B THEN $S END | CASE $N WHEN $N THEN $S ELSE $S END`,
};
const AGGREGATES = {
  number: "count(*) | count($A) | sum($N) | total($N) | avg($N) | min($N) | max($N)",
  text: "max($T) | min($T) | group_concat($A) | string_agg($T, $T)",
  test: "max($B) | min($B)",
  json: "json_group_array($A) | json_group_array($J) | json_group_object('k', $A) | max($J)",
};
const WINDOW_CALLS =
  "lag($S) | lead($S, 1, $S) | first_value($S) | last_value($S) | nth_value($S, 2)";
const FRAMES = [
  "",
  "",
  "ROWS 1 PRECEDING",
  "ROWS BETWEEN 1 FOLLOWING AND 2 FOLLOWING",
  "ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING",
  "ROWS CURRENT ROW EXCLUDE CURRENT ROW",
  "GROUPS CURRENT ROW EXCLUDE TIES",
];
const JOINS = ["JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"];
const KIND_BY_LETTER = { N: "number", T: "text", B: "test", J: "json", A: "any" };

export class RandomSqlite {
  aliases = 0;

  constructor(random) {
    Object.assign(this, random);
  }

  several = (most, make) => Array.from({ length: 1 + this.below(most) }, (_, index) => make(index));

  fill(forms, kind, place, depth) {
    return this.pick(forms.split(/\s\|\s/))
      .trim()
      .replace(/\$([NTBJAS])/g, (_, letter) =>
        this.expression(KIND_BY_LETTER[letter] ?? kind, place, depth - 1),
      );
  }

  /** `place` has the columns in scope, and says whether aggregates and windows may be used. */
  expression(wanted, place, depth) {
    const isFree = wanted === "any" || this.chance(0.04);
    const kind = isFree ? this.pick(KINDS) : wanted;
    if (depth <= 0 || this.chance(0.25)) {
      const columns = place.columns.filter((column) => isFree || column.kind === kind);
      if (columns.length > 0 && this.chance(0.8)) return this.pick(columns).sql;
      if (kind === "test" && depth >= 0) return this.fill(FORMS.test, kind, place, 0);
      return this.chance(0.08) ? "NULL" : this.pick(LEAVES[kind]);
    }
    const plain = { columns: place.columns };
    const filter = () =>
      this.chance(0.2) ? ` FILTER (WHERE ${this.expression("test", plain, 1)})` : "";
    if (place.aggregates && this.chance(0.5))
      return this.fill(AGGREGATES[kind], kind, plain, depth) + filter();
    if (place.windows && this.chance(0.4)) {
      const inner = { ...place, windows: false };
      const call = this.chance(0.5)
        ? this.fill(WINDOW_CALLS, kind, inner, depth)
        : this.fill(AGGREGATES[kind], kind, inner, depth) + filter();
      return `${call} OVER (ORDER BY ${this.expression("number", plain, 0)} ${this.pick(FRAMES)})`;
    }
    if (this.chance(kind === "json" ? 0.2 : 0.08)) {
      const { sql } = this.query([kind], place.columns, 0);
      if (kind !== "test") return `(${sql})`;
      return this.pick([
        `EXISTS (${sql})`,
        `(${this.expression("number", plain, 0)} ${this.pick(["IN", "NOT IN"])} (${sql}))`,
      ]);
    }
    return this.fill(this.chance(0.35) ? FORMS.same : FORMS[kind], kind, place, depth);
  }

  listColumns(table, alias) {
    return TABLES[table].split(" ").map((column) => {
      const [name, kind] = column.split(":");
      return { name, kind, sql: `${alias}.${name}` };
    });
  }

  range(outer, depth) {
    const alias = `r${this.aliases++}`;
    const named = (sql, columns) => ({
      sql: `${sql} ${alias}`,
      columns: columns.map(([name, kind]) => ({ name, kind, sql: `${alias}.${name}` })),
    });
    if (depth > 0 && this.chance(0.35)) {
      const kinds = this.several(3, () => this.pick(KINDS));
      const { sql } = this.query(kinds, outer, depth - 1);
      const columns = kinds.map((kind, index) => [`c${index}`, kind]);
      if (this.chance(0.6)) return named(`(${sql})`, columns);
      const own = { columns: columns.map(([name, kind]) => ({ name, kind, sql: `w.${name}` })) };
      const step = `UNION ALL SELECT ${kinds.map((kind) => this.expression(kind, own, 2))} FROM w LIMIT 5`;
      const body = `SELECT * FROM (${sql}) ${this.chance(0.5) ? step : ""}`;
      return named(
        `(WITH w AS ${this.pick(["", "MATERIALIZED"])} (${body}) SELECT * FROM w)`,
        columns,
      );
    }
    if (this.chance(0.05))
      return named("{lines}", [
        ["n", "number"],
        ["s", "text"],
      ]);
    if (this.chance(0.04))
      return named("json_each({ids})", [
        ["value", "number"],
        ["type", "text"],
      ]);
    const table = this.pick(["a", "a", "b", "b", "c", "v", "totals"]);
    return { sql: `${table} ${alias}`, columns: this.listColumns(table, alias) };
  }

  from(outer, depth) {
    let { sql, columns } = this.range(outer, depth);
    for (let joins = 0; joins < 2 && this.chance(0.5); joins++) {
      const isNested = this.chance(0.15);
      const right = isNested ? this.from(outer, 0) : this.range(outer, depth);
      const shared = right.columns.find(({ name }) => columns.some((one) => one.name === name));
      const uses = shared && joins === 0 && !isNested && this.chance(0.3);
      columns = [...columns, ...right.columns];
      const condition = uses
        ? `USING (${shared.name})`
        : `ON ${this.expression("test", { columns }, 2)}`;
      sql += ` ${this.pick(JOINS)} ${isNested ? `(${right.sql})` : right.sql} ${condition}`;
      if (!uses) continue;
      const merged = { ...shared, sql: shared.name };
      return { sql, columns: [...columns, merged, merged, merged] };
    }
    return { sql, columns };
  }

  select(kinds, outer, depth) {
    const from = this.chance(0.95) ? this.from(outer, depth) : undefined;
    // A few columns, used often, make it likely that a condition bears on a result.
    const all = [...(from?.columns ?? []), ...outer.slice(0, 2)];
    const columns =
      all.length > 0 ? [...this.several(4, () => this.pick(all)), this.pick(all)] : [];
    const aggregates = this.chance(0.3);
    const place = { columns, aggregates, windows: this.chance(0.15) };
    const items = kinds.map(
      (kind, index) => `${this.expression(kind, place, this.below(4))} AS c${index}`,
    );
    const own = from?.columns ?? [];
    const clauses = [
      `SELECT ${this.chance(0.08) ? "DISTINCT " : ""}${items.join(", ")}`,
      from && `FROM ${from.sql}`,
      this.chance(0.5) && `WHERE ${this.expression("test", { columns }, 2)}`,
      aggregates && own.length > 0 && this.chance(0.5) && `GROUP BY ${this.pick(own).sql}`,
      aggregates &&
        this.chance(0.2) &&
        `HAVING ${this.chance(0.2) ? "count(*) > 0" : this.expression("test", { columns, aggregates }, 2)}`,
    ];
    return clauses.filter(Boolean).join(" ");
  }

  query(kinds, outer, depth) {
    let sql = this.select(kinds, outer, depth);
    if (this.chance(0.15))
      sql += ` ${this.pick(["UNION", "UNION ALL", "INTERSECT", "EXCEPT"])} ${this.select(kinds, outer, 0)}`;
    if (this.chance(0.15)) sql += " ORDER BY 1";
    if (this.chance(0.1)) sql += this.pick([" LIMIT 1", " LIMIT 0", " LIMIT 2 OFFSET 1"]);
    return { sql };
  }

  write() {
    const place = { columns: this.listColumns("c", "c") };
    const text = (columns) => `CAST(${this.expression("text", { columns }, 2)} AS TEXT)`;
    const real = (columns) => `CAST(${this.expression("number", { columns }, 2)} AS REAL)`;
    const set = (columns) =>
      this.pick([
        `t = ${text(columns)}`,
        `r = ${real(columns)}`,
        `(t, r) = (${text(columns)}, ${real(columns)})`,
      ]);
    const where = () => (this.chance(0.6) ? `WHERE ${this.expression("test", place, 2)}` : "");
    const both = [...place.columns, ...this.listColumns("c", "excluded")];
    const conflict = () =>
      this.pick(["ON CONFLICT DO NOTHING", `ON CONFLICT DO UPDATE SET ${set(both)} ${where()}`]);
    const statement = this.pick([
      () =>
        `INSERT INTO c (id, t, r) VALUES (${this.below(4)}, ${text([])}, ${real([])}) ${conflict()}`,
      () => `INSERT OR ${this.pick(["IGNORE", "REPLACE"])} INTO c (id) VALUES (${this.below(4)})`,
      () => `UPDATE c SET ${set(place.columns)} ${where()}`,
      () => `DELETE FROM c ${where()}`,
    ])();
    return `${statement} RETURNING t, r, k, ${this.expression("any", place, 2)} AS c0`;
  }

  statement() {
    this.aliases = 0;
    if (this.chance(0.08)) return this.write();
    return this.query(
      this.several(4, () => this.pick(KINDS)),
      [],
      2,
    ).sql;
  }

  orNull = (value) => (this.chance(0.4) ? null : value);
  integer = () => this.below(5) - 1;
  text = () => this.pick(["", "x", "y", "12", "1.5", "2024-01-31", "[1]"]);

  variables() {
    const list = (make) => Array.from({ length: this.below(3) }, make);
    return {
      p: this.integer(),
      q: this.orNull(this.integer()),
      w: this.text(),
      z: this.orNull(this.text()),
      on: this.chance(0.5),
      ids: list(() => this.orNull(this.integer())),
      lines: list(() => ({ n: this.integer(), s: this.orNull(this.text()) })),
    };
  }

  /** Replaces all rows. A table is often empty. */
  fillTables(database) {
    const { orNull, integer, text, pick } = this;
    const real = () => pick([0, 0.5, -2, 3]);
    const rows = {
      a: () => [
        integer(),
        integer(),
        orNull(integer()),
        text(),
        orNull(text()),
        real(),
        this.below(2),
        pick(["x", "y"]),
      ],
      b: () => [
        orNull(integer()),
        orNull(integer()),
        orNull(text()),
        integer(),
        orNull(real()),
        "2024-01-31 09:30:00",
        orNull(pick(['{"a":1}', '{"a":null}', "[]", "7"])),
        orNull(Buffer.from(text())),
        orNull(pick([text(), real()])),
      ],
      c: () => [integer(), this.below(2), orNull(text()), orNull(real()), orNull(pick(["x", "Y"]))],
    };
    for (const [table, makeRow] of Object.entries(rows)) {
      database.exec(`DELETE FROM ${table}`);
      for (let count = this.below(5); count > 0; count--) {
        const row = makeRow();
        database
          .prepare(`INSERT OR IGNORE INTO ${table} VALUES (${row.map(() => "?")})`)
          .run(...row);
      }
    }
  }
}
