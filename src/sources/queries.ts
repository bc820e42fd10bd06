import { type Diagnostic, errorAt, gather } from "../base/diagnostics.ts";
import { type ProjectFiles, readSource } from "../base/files.ts";
import type { Dialect } from "../language/dialect.ts";
import { type Expansion, Fragments } from "../language/fragments.ts";
import { pascalCase } from "../language/names.ts";
import { hasModifier, type QuerySyntax } from "../language/query-file.ts";
import { findSource } from "./index.ts";
import type { QuerySource } from "./source.ts";

/** A query that is ready to be compiled. */
export interface ProjectQuery {
  path: string;
  syntax: QuerySyntax;
  expansion: Expansion;
}

type ParsedFile = ReturnType<QuerySource["findQueries"]> & { text: string };

function checkNames(queries: QuerySyntax[]): Diagnostic[] {
  const seen = new Map<string, string>();
  return queries.flatMap((query) => {
    const key = hasModifier(query, "fragment") ? `fragment ${query.name}` : pascalCase(query.name);
    const other = seen.get(key);
    seen.set(key, query.name);
    const message =
      other === query.name
        ? `"${other}" is defined twice in this file.`
        : `"${query.name}" and "${other}" give the same function name.`;
    return other === undefined || query.broken
      ? []
      : [errorAt(query.span, "duplicate-name", message, "Rename one of them.")];
  });
}

/**
 * Parses the query files and expands their fragments. A file is parsed again only once its text has
 * changed.
 */
export class QueryReader {
  private parsed = new Map<string, ParsedFile>();

  /** Whatever cannot be read goes into `diagnostics`. */
  read(
    files: ProjectFiles,
    paths: string[],
    dialect: Dialect,
    diagnostics: Diagnostic[],
  ): ProjectQuery[] {
    const before = this.parsed;
    this.parsed = new Map();
    for (const path of paths) {
      const source = gather(diagnostics, () => readSource(files, path));
      const known = before.get(path);
      const found = findSource(path);
      if (!source || !found) continue;
      const isKnown = known?.text === source.text;
      this.parsed.set(
        path,
        isKnown ? known : { text: source.text, ...found.findQueries(source, dialect) },
      );
    }
    for (const file of this.parsed.values())
      diagnostics.push(...file.diagnostics, ...checkNames(file.queries));
    return expandAll(
      [...this.parsed.values()].flatMap((file) => file.queries),
      diagnostics,
    );
  }
}

/**
 * A fragment's scopes pass to whoever includes it, which is safe only for scopes that close
 * something.
 */
function checkFragment(fragment: QuerySyntax): Diagnostic[] {
  return fragment.scopes.flatMap(({ name, span }) =>
    name === "public"
      ? [
          errorAt(
            span,
            "bad-scope",
            "A fragment cannot be @public.",
            "Put @public on each query that should be.",
          ),
        ]
      : [],
  );
}

function expandAll(all: QuerySyntax[], diagnostics: Diagnostic[]): ProjectQuery[] {
  const fragments = new Fragments(all.filter((query) => hasModifier(query, "fragment")));
  return all.flatMap((syntax) => {
    const isFragment = hasModifier(syntax, "fragment");
    if (isFragment) diagnostics.push(...checkFragment(syntax));
    const expansion = syntax.broken
      ? undefined
      : gather(diagnostics, () => fragments.expand(syntax));
    return expansion && !isFragment ? [{ path: syntax.span.source.path, syntax, expansion }] : [];
  });
}

/**
 * An error inside a fragment depends on where it landed, so it names the query that included it.
 */
export function nameIncluder(diagnostic: Diagnostic, { syntax }: ProjectQuery): Diagnostic {
  const { source, start } = diagnostic.span;
  const own = [
    syntax.span,
    ...syntax.body,
    ...[...syntax.variables, ...syntax.scopes, ...syntax.modifiers].map((one) => one.span),
  ];
  const inOwnText =
    source.path === syntax.span.source.path &&
    own.some((span) => span.start <= start) &&
    own.some((span) => span.end >= start);
  const inQueryFile = findSource(source.path) !== undefined;
  return inOwnText || !inQueryFile
    ? diagnostic
    : {
        ...diagnostic,
        message: `${diagnostic.message} (included by "${syntax.name}")`,
        includer: syntax.span,
      };
}
