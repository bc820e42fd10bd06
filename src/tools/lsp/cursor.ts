import { gather } from "../../base/diagnostics.ts";
import { readSource } from "../../base/files.ts";
import type { SourceFile } from "../../base/source-file.ts";
import type { Config } from "../../config/config.ts";
import { findEngine } from "../../engines/index.ts";
import type { Dialect } from "../../language/dialect.ts";
import { type Expansion, Fragments } from "../../language/fragments.ts";
import { hasModifier, parseQueryFile, type QuerySyntax } from "../../language/query-file.ts";
import { isSignificant, type Token } from "../../language/tokens.ts";
import type { CompiledQuery } from "../../model/compiled-query.ts";
import { findQueryFiles } from "../../sources/files.ts";
import type { Knowledge } from "./project.ts";
import { type SqlScope, scopeAt } from "./relations.ts";
import { isSql } from "./sql-tree.ts";
import { parseUnfinished } from "./unfinished-text.ts";

export const includedName = (token: Token): string | undefined =>
  token.kind === "include" ? /^\{\s*>\s*([\p{L}\p{N}_.-]+)/u.exec(token.text)?.[1] : undefined;

const isFragment = (query: QuerySyntax): boolean => hasModifier(query, "fragment");
const startOfLine = (text: string, offset: number): number =>
  text.slice(0, offset).lastIndexOf("\n") + 1;

/**
 * A place in a query file that may be half written, and what surrounds it. It serves one request.
 */
export class Cursor {
  readonly knowledge: Knowledge;
  readonly config: Config | undefined;
  readonly dialect: Dialect;
  readonly source: SourceFile;
  readonly offset: number;
  readonly query: QuerySyntax;
  private readonly inFile: QuerySyntax[];
  private knownFragments: QuerySyntax[] | undefined;

  constructor(knowledge: Knowledge, source: SourceFile, offset: number) {
    this.knowledge = knowledge;
    this.config = knowledge.build?.config;
    this.dialect = findEngine(this.config).dialect;
    this.source = source;
    this.offset = offset;
    this.inFile = parseUnfinished(source, this.dialect, offset);
    const above = this.inFile.findLast(
      ({ span }) => startOfLine(source.text, span.start) <= offset,
    );
    this.query = above ?? (this.inFile[0] as QuerySyntax);
  }

  get lineBefore(): string {
    return this.source.text.slice(startOfLine(this.source.text, this.offset), this.offset);
  }

  get inHeader(): boolean {
    return this.offset <= (this.query.body.find(isSignificant)?.start ?? Number.POSITIVE_INFINITY);
  }

  /** Absent while the query has an error. */
  get compiled(): CompiledQuery | undefined {
    const { path, text } = this.source;
    return this.knowledge.build?.queries.find(
      ({ syntax: { span } }) =>
        span.source.path === path &&
        span.start === this.query.span.start &&
        span.source.text === text,
    )?.query;
  }

  /** This file's queries, then those of the other files whose text passes a test. */
  private queriesWhere(mentions: (text: string) => boolean): QuerySyntax[] {
    const { build, files } = this.knowledge;
    const paths = build ? findQueryFiles(build.config, build.projectFiles) : [];
    const others = paths.flatMap((path) => {
      const source =
        path === this.source.path ? undefined : gather([], () => readSource(files, path));
      return source && mentions(source.text) ? parseQueryFile(source, this.dialect).queries : [];
    });
    return [...this.inFile, ...others];
  }

  /** Those of this file come first, as they win over others of the same name. */
  get fragments(): QuerySyntax[] {
    this.knownFragments ??= this.queriesWhere((text) => /:\s*fragment/i.test(text)).filter(
      isFragment,
    );
    return this.knownFragments;
  }

  /** With its fragments pasted in, if that can be done. */
  expand(query = this.query): Expansion {
    if (!query.body.some((token) => token.kind === "include")) return query;
    return gather([], () => new Fragments(this.fragments).expand(query)) ?? query;
  }

  /**
   * The tables and other names that SQL can use just after `anchor`, which is a token of this
   * query.
   */
  scopeAfter(anchor: Token | undefined): SqlScope {
    const within = ({ body, variables }: Expansion): SqlScope => {
      const tokens = body.filter(isSql);
      const target = anchor ?? this.query.body.find(isSql);
      const index = tokens.findIndex(
        (one) => one.source.path === this.source.path && one.start === target?.start,
      );
      return scopeAt(tokens, anchor ? index + 1 : Math.max(0, index), {
        tables: this.knowledge.tables,
        variables,
        dialect: this.dialect,
      });
    };
    const own = within(this.expand());
    if (own.relations.length > 0 || !isFragment(this.query)) return own;
    // A fragment such as `p.owner = {userId}` takes its aliases from a query that includes it.
    const { name } = this.query;
    const includer = this.queriesWhere((text) => text.includes(name)).find((query) =>
      query.body.some((token) => includedName(token) === name),
    );
    if (!includer) return own;
    const body = includer.body.flatMap((token) =>
      includedName(token) === name ? this.query.body : [token],
    );
    return within({ ...includer, body });
  }
}
