/**
 * Random queries made of fragments and conditions. Each part has a `text` for a .squeal file, and
 * `plain(values)`: the same as SQL with explicit parentheses and no conditions.
 */

// Some columns are named like the keywords that start a clause.
export const SCHEMA = `
  CREATE TABLE t (id serial PRIMARY KEY, a int, b int, "on" int, "limit" int);
  INSERT INTO t (a, b, "on", "limit")
  SELECT nullif(a, 3), nullif(b, 3), nullif(c, 3), (a + b + c) % 3
  FROM generate_series(0, 3) a, generate_series(0, 3) b, generate_series(0, 3) c;`;

const FORMS = {
  number: [
    "N + N",
    "N - N",
    "N * N",
    "- N",
    "N % 3",
    "N | N",
    "B::int",
    "CASE WHEN B THEN N ELSE N END",
    "coalesce(N, N)",
    "(ARRAY[N, N])[1] + N",
  ],
  boolean: [
    ...[
      "B AND B",
      "B OR B",
      "B AND B",
      "B OR B",
      "NOT B",
      "B = B",
      "B IS NULL",
      "B IS NOT TRUE",
      "B IS DISTINCT FROM B",
    ],
    ...[
      "N < N",
      "N = N",
      "N BETWEEN N AND N",
      "N NOT IN (N, 2)",
      "B IN (B, true)",
      "B BETWEEN B AND B",
      "t.id IN (Q)",
    ],
  ],
  query: ["Q UNION Q", "Q INTERSECT Q", "Q EXCEPT Q", "SELECT id FROM Q s ORDER BY id LIMIT 20"],
};
const LEAVES = {
  number: ["t.a", "t.b", "t.on", "t.limit", "1", "2"],
  boolean: ["t.a = 1", "t.b > 0", "t.on <> 2", "t.limit IS NULL", "t.a < t.b"],
  query: ["SELECT id FROM t WHERE B"],
};
const KINDS = { N: "number", B: "boolean", Q: "query" };

const join = (parts) => ({
  text: parts.map((part) => part.text ?? part).join(""),
  plain: (values) => parts.map((part) => part.plain?.(values) ?? part).join(""),
});

export function randomComposition({ chance, pick }, name) {
  const fragments = [];
  const fragment = (text) => {
    const own = `${name}_${fragments.length}`;
    fragments.push(`-- name: ${own} :fragment\n${text}`);
    return `{> ${own}}`;
  };

  function operand(kind, depth) {
    const { text, plain } = build(kind, depth);
    const grouped = () =>
      chance(0.75) ? fragment(chance(0.2) ? fragment(text) : text) : `(${text})`;
    if (kind === "query" || !chance(0.12))
      return { text: grouped(), plain: (values) => `(${plain(values)})` };
    const [flag, other] = [pick(["x", "y"]), operand(kind, 0)];
    return {
      text: `/*# if ${flag} */ ${grouped()} /*# else */ ${other.text} /*# end */`,
      plain: (values) => (values[flag] ? `(${plain(values)})` : other.plain(values)),
    };
  }

  function build(kind, depth) {
    const form = pick(depth > 0 ? FORMS[kind] : LEAVES[kind]);
    return join(
      form
        .split(/\b([NBQ])\b/)
        .map((part) => (KINDS[part] ? operand(KINDS[part], depth - 1) : part)),
    );
  }

  /**
   * Optional filters. Left empty, they match every row, unless a provided variable is among them.
   */
  function filters() {
    const connector = pick(["AND", "OR"]);
    const members = ["x", pick(["y", "viewer"])].map((flag) => ({
      flag,
      ...operand("boolean", 1),
    }));
    const text = members.map(
      ({ flag, text }, index) => `/*# if ${flag} */ ${index ? connector : ""} ${text} /*# end */`,
    );
    return {
      text: chance(0.5) ? fragment(text.join(" ")) : `(${text.join(" ")})`,
      plain: (values) => {
        const picked = members.flatMap(({ flag, plain }) => (values[flag] ? plain(values) : []));
        return `(${picked.join(` ${connector} `) || (members[1].flag === "viewer" ? "false" : "true")})`;
      },
    };
  }

  /** A fragment that brings its own keyword, and so cannot stand in parentheses as a whole. */
  function clause(keyword) {
    const { text, plain } = build("boolean", 2);
    return {
      text: fragment(`${keyword} ${text}`),
      plain: (values) => `${keyword} (${plain(values)})`,
    };
  }

  const { text, plain } = join(
    pick([
      () => ["SELECT id, ", operand("number", 2), " AS n FROM t WHERE ", build("boolean", 3)],
      () => ["SELECT id FROM t WHERE ", operand("boolean", 2), " AND ", filters()],
      () => ["SELECT id FROM t ", clause("WHERE"), " AND ", operand("boolean", 0)],
      () => ["SELECT id FROM t WHERE ", operand("boolean", 0), " ", clause("AND")],
      () => [
        operand("query", 1),
        pick([" INTERSECT ", " EXCEPT ", " UNION "]),
        operand("query", 1),
      ],
    ])(),
  );
  const query = `-- name: ${name}\n#x boolean\n#y boolean\n${text}`;
  return { name, text: [...fragments, query].join("\n"), plain };
}
