// The meaning of each diagnostic code, by topic. `npm run docs` writes the diagnostics reference
// from this list, and a test compares it with the codes in `src`. The binary does not load it.

export interface CodeMeaning {
  /** `either` is for a code whose severity depends on the case or the command. */
  severity: "error" | "warning" | "either";
  /** Markdown. A link is relative to docs/reference. */
  meaning: string;
}

const error = (meaning: string): CodeMeaning => ({ severity: "error", meaning });
const warning = (meaning: string): CodeMeaning => ({ severity: "warning", meaning });
const either = (meaning: string): CodeMeaning => ({ severity: "either", meaning });

export const CODES_BY_TOPIC: Record<string, Record<string, CodeMeaning>> = {
  Files: {
    "bad-encoding": error("A file is neither UTF-8 nor UTF-16 text."),
    "missing-file": either(
      "A path or a pattern matches no file, or the file is not part of the project.",
    ),
    "foreign-file": error(
      "An output would replace a file that Squeal did not write, or a newer Squeal's whitelist.",
    ),
    "stale-output": error(
      "A generated file is missing, out of date or left over. Run `squeal generate`.",
    ),
    "scope-syntax": either(
      "A scope's file has a syntax error. It is a warning in a file that a scope imports.",
    ),
    "cannot-bundle": either(
      "`squeal build` [cannot bundle](../guides/deployment.md#what-is-bundled) this code. It is " +
        "a warning for a computed import in a package.",
    ),
    "secret-in-build": warning("The config spells out a secret, so `squeal build` copied it."),
    "database-in-build": warning(
      "The database is a file that a server would keep inside the build's folder.",
    ),
    "bare-import": warning(
      "Code imports `./x.squeal` with no extension, so a bundler would load the SQL file. " +
        "[The Vite plugin](../guides/vite.md#imports) resolves such an import.",
    ),
    "no-queries": warning("A `queries` pattern matches no file, or only files that git ignores."),
    "too-large": error(
      "A query's fragments, or a test file's aliases, expand past what Squeal will read.",
    ),
    failure: either(
      "Something outside the files stopped the work, such as a database that is down. In an " +
        "editor, the warning marks a file that another problem keeps from being checked.",
    ),
  },
  "The config": {
    "config-syntax": error("The file is not valid JSON, even with comments and trailing commas."),
    "config-invalid": error("A setting has a value that it does not allow, or is set twice."),
    "config-unknown-key": error("The config has a key that is not a [setting](config.md)."),
    unsupported: error(
      "The project asks for something that its [engine](../engines/README.md) cannot do.",
    ),
    "config-unset": either(
      "A setting needs an environment variable that is unset or empty. `squeal dev` warns " +
        "where it can go on without the setting.",
    ),
    "jwt-any-audience": either(
      "`jwt.jwksUrl` has neither `audience` nor `issuer` beside it, so other apps' tokens may " +
        "pass. It is an error in `squeal audit`, where it cannot be silenced.",
    ),
  },
  "The schema": {
    "schema-error": error(
      "The database refused a statement in a schema file, or only its own shell can run a line.",
    ),
    "missing-extension": either(
      "The schema or a query needs an extension that " +
        "[embedded Postgres lacks](../engines/embedded-postgres.md#missing-extensions).",
    ),
    "bad-annotation": error(
      "An `@enum`, `@json` or `@type` [annotation](types.md#annotations) is malformed, is not " +
        "above a column, or does not suit the column's type.",
    ),
    "schema-assumed": warning(
      "The files expect a schema or an extension that none of them creates, so Squeal made it.",
    ),
    "database-behind": warning("Types come from a database that has not applied a schema file."),
    "lock-used": warning("Types come from `squeal.lock`, since no database is at hand."),
    "lock-stale": either(
      "`squeal.lock` was written for other schema files, settings or query text. Generate " +
        "against the database again.",
    ),
  },
  Headers: {
    "bad-name": error("A `-- name:` line is malformed, or SQL stands above the first one."),
    "duplicate-name": error("Two queries, two fragments or two test cases have colliding names."),
    "empty-query": error(
      "A query or one of its variants has no SQL, or an `UPDATE` never has anything to set.",
    ),
    "bad-modifier": error(
      "A [modifier](language.md#modifiers) is unknown, or does not suit the query, as with " +
        "`:pluck` on two columns.",
    ),
    "bad-route": error(
      "A `@route` line is malformed, or does not suit its query, as with `GET` on a mutation.",
    ),
    "route-overlap": error(
      "Some request fits two [routes](../guides/routes.md#paths), and neither is the narrower.",
    ),
    "bad-scope": error(
      "A scope's line is malformed, or the scope does not suit the query, as with `@live` on " +
        "a mutation.",
    ),
    "unknown-scope": error("A scope is neither built in nor named in the config."),
    "unknown-job": error("`@enqueue` names a job that is not in the config."),
    "unused-scope": warning("A `:server` query has a scope that does not run for it."),
    "public-cache": error("`@cache … public` is on a query whose answer may depend on the caller."),
  },
  "Uploads and stored files": {
    "bad-file": error(
      "A [file variable or a `:file` read](../guides/files.md) is used in a way that cannot work.",
    ),
    "unmarked-file-column": warning(
      "A file's key may be kept in a column that is not marked `-- @file`. " +
        "[`squeal files prune`](../guides/files.md#removing-files) refuses to run.",
    ),
    "chosen-file-key": warning(
      "A variable that callers send becomes a file's key, so they can reach other people's files.",
    ),
  },
  Variables: {
    "bad-variable": error("A `#` line is not of the form `#name type = default`."),
    "bad-type": error("A type is malformed, or has bounds or parts that do not suit it."),
    "unknown-type": error("A type's name is not known to Squeal, the config or the database."),
    "bad-default": error("A default is not a value of its variable's type."),
    "duplicate-variable": error(
      "A variable is declared twice, or a fragment declares it in another way.",
    ),
    "unknown-variable": error("The SQL uses a variable that is neither declared nor provided."),
    "provided-variable": error("A variable has a `#` line and is also in `providedVariables`."),
    "variable-type": error(
      "A variable's type does not fit its place in the SQL, or the database cannot tell its type.",
    ),
    "positional-parameter": error("The SQL has a parameter such as `$1`. Variables go by name."),
    "unused-variable": warning(
      "A declared variable is never used, and the query has no scope of yours that could read it.",
    ),
    "long-number": warning(
      "A `numeric` from `avg`, a division or the like is [inside JSON](types.md#numbers-inside-json), " +
        "where the TypeScript client refuses to round it.",
    ),
    "inexact-number": warning(
      "On [SQLite](../engines/sqlite.md#numbers), a write may put a fraction in an integer column, or a division of decimals may drop its remainder.",
    ),
    "constant-key": warning(
      "`ORDER BY`, `GROUP BY`, `PARTITION BY` or `DISTINCT ON` has a variable's value where a " +
        "column is meant.",
    ),
  },
  SQL: {
    unclosed: error("A string, a quoted name, a comment or the rows of a `COPY` never end."),
    "pasted-character": either(
      "The SQL has a curly quote or an invisible character, which the database takes for part of a " +
        "name.",
    ),
    "sql-syntax": error("The database cannot parse the statement."),
    "sql-error": error("The database refused the statement for a reason that has no other code."),
    "unknown-table": error("The schema has no table of this name."),
    "unknown-column": error("No table in reach has a column of this name."),
    "no-plan": either(
      "Postgres cannot plan the statement, as when no index matches an `ON CONFLICT`. It is an " +
        "error if a variable is the cause.",
    ),
    "null-write": warning("A write must or may put NULL in a `NOT NULL` column."),
    "duplicate-column": error(
      "Two columns of the result have one name, or would under `client.case`.",
    ),
    "analysis-fault": error("Squeal or its embedded database broke down on this query."),
    "unnamed-column": error("A column of the result has no usable name, and needs an alias."),
    "several-statements": error("A query has a second statement, and is not a `:transaction`."),
    "session-statement": error(
      "A query or a fixture would control the transaction or change the session, as `COMMIT` " +
        "and `SET` do.",
    ),
    "bad-step": error(
      "Two steps have one name, or `{step.column}` names no usable column of an earlier step.",
    ),
  },
  "Fragments and conditions": {
    "bad-include": error("A `{> …}` is malformed, or binds a variable that its fragment lacks."),
    "unknown-fragment": error("No fragment has this name."),
    "fragment-cycle": error("Fragments include each other in a cycle."),
    "bad-condition": error(
      "A [condition](language.md#conditions-and-choices) is malformed, is unbalanced or can " +
        "never hold, or only some variants return rows.",
    ),
    "optional-choice": error("An `identifier(…)` or `direction` could be null where it is used."),
    "too-many-variants": error("A query's conditions and choices give more than 256 variants."),
    "unfiltered-write": error("Conditions can leave an `UPDATE` or `DELETE` with no `WHERE`."),
    "empty-group": either(
      "Conditions can leave a filter on a provided variable empty. It is an error in " +
        "`squeal audit`, and a warning elsewhere.",
    ),
    "loose-or": either(
      "An `OR` in a condition's text lets rows past another filter. It is an error in " +
        "`squeal audit`, and a warning elsewhere.",
    ),
  },
  Nesting: {
    "bad-nesting": error("The column names of a `:nested` query do not describe one shape."),
    "nested-without-key": warning(
      "A `:nested` query selects no key for a table, so rows that differ could become one item.",
    ),
  },
  "Migrations and seeds": {
    "migration-failed": error("A statement of a migration could not be run on the database."),
    "migration-edited": error("A file has changed since the database applied it."),
    "migration-missing": error("The database has applied a file that is gone."),
    "migration-order": error("A new file sorts before an applied one. See `--out-of-order`."),
    "migration-unfinished": error("A file that runs outside a transaction was cut short."),
    "migration-loses-data": error(
      "`squeal dev` cannot follow an edited migration without losing rows.",
    ),
    "database-in-use": error(
      "The database was built without Squeal, and must be " +
        "[taken over](../guides/migrations.md#taking-over-a-database) first.",
    ),
    "migration-skipped": either(
      "A file, or the rest of one, looks like an [undo](schema-files.md#undo-files) or a stray, " +
        "and is not run. `squeal migrate` stops where the guess is weak. The warning also " +
        "marks such a file that a database [has already run](../start/upgrading.md).",
    ),
    "migration-conditional": either(
      "Liquibase runs a changeset only under a condition, which Squeal does not check. " +
        "`squeal migrate` stops at it.",
    ),
    "migration-not-sql": warning("A migration is in another language than SQL, and is not run."),
    "seed-edited": warning("A seed has changed since it ran, and does not run again."),
  },
  Releases: {
    "release-broken": error(
      "The schema breaks a query of a [kept release](../guides/releases.md).",
    ),
    "release-hole": error("A kept query would allow what today's query of that name refuses."),
  },
  "Query tests": {
    "test-syntax": error("A test file is not valid YAML, or sets a key twice."),
    "test-unknown-key": error("A test file has a key that Squeal does not know."),
    "test-invalid": error("A value in a test file is wrong, such as the name of a query."),
    "test-expects-nothing": error("A file has no cases, or a case expects nothing."),
    "test-fixture": error(
      "A fixture's value does not suit its column, or the database refused it.",
    ),
  },
  Audit: {
    "unguarded-mutation": error("A mutation has no guard and is not `@public`."),
    "missing-where": error("A write can reach every row of a table."),
    "caller-identity": error("The caller chooses a value that a scope provides elsewhere."),
    "missing-ownership": either(
      "A query lacks an [ownership filter](../guides/audit.md#ownership) that others have, or " +
        "binds a column to the wrong provided variable.",
    ),
    "exposed-secret": error("A column that is named like a secret reaches an unguarded result."),
    "unbounded-read": warning("A read can return any number of rows."),
    "unbounded-upload": warning("A file variable has no upper bound on its size."),
    "not-audited": warning(
      "A kept query, or the project at `--against`, does not compile. It is an error for a query with SQL that the audit cannot read.",
    ),
    "bad-ignore": error(
      "An `audit-ignore` line names an unknown rule, gives no reason, or is below the header.",
    ),
    "unused-ignore": warning("An `audit-ignore` line silences nothing."),
  },
  Import: {
    "import-unsupported": error("A query uses something for which Squeal has no equal."),
    "import-exists": error("The output file is there already, with other text."),
    "import-changed": warning("Callers will notice a difference, such as a new name."),
    "import-skipped": warning("A part of a file is not a query, and was left out."),
    "import-schema": warning("The schema was borrowed, or could not be loaded."),
    "import-unchecked": warning("A query was checked only for syntax, as its tables are unknown."),
  },
};
