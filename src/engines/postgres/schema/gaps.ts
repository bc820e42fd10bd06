import type { SqlRunner } from "../../../database/connection.ts";
import {
  depthChange,
  identifierOf,
  isSignificant,
  keyword,
  type Token,
  wordsOf,
} from "../../../language/tokens.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { quoteIdentifier } from "../dialect/names.ts";
import type { PostgresError } from "../errors.ts";
import { quoteLiteral } from "../sql.ts";
import { guessProvider, notFoundIn } from "./extension-names.ts";
import type { ScriptStatement } from "./script.ts";

/**
 * What a loaded schema lacks, because embedded Postgres lacks some of its extensions. It is plain
 * JSON.
 */
export interface Gaps {
  extensions: string[];
  /** The schemas that the files create. Any other may be an extension's. */
  ownSchemas: string[];
  /**
   * By OID, the types that only stand in for an extension's, and the tables and views that may be
   * wrong.
   */
  unsure: Record<number, string>;
  /**
   * By name, what the skipped statements would have made, and the stand-in types. Each value is the
   * extension.
   */
  names: Record<string, string>;
}

type Database = SqlRunner;

const CREATED_NAME =
  /^(?:create|alter)\b.*?\b(?:table|view|function|procedure|aggregate|index|trigger|policy|type|domain|server|configuration|dictionary|cast|operator)(?: if (?:not )?exists)?(?: only| concurrently)?$/;
/**
 * Statements that leave every table's columns and rules as they are, so that stored data is right
 * without them.
 */
const LEAVES_TABLES =
  /^(select|call|do|comment|grant|revoke|drop|create( or replace)? (extension|function|procedure|trigger|index)|alter (extension|function|default|publication))\b/;
const CHANGES_COLUMNS =
  / (add (?!constraint|check|unique|exclude|primary|foreign)|drop|rename|type)/;
const TABLE_IN_BLOCK =
  /\b(?:alter\s+table|replace\s+view)\s+(?:if\s+exists\s+)?(?:only\s+)?([\w."]+)/gi;

const lastPart = (name: string): string => name.split(".").at(-1) ?? name;
const isName = (token: Token | undefined): token is Token =>
  token?.kind === "word" || token?.kind === "quoted";

/** The name after the kind of object, as in `CREATE OR REPLACE VIEW app.places`. */
function readObjectName({ tokens }: ScriptStatement): Token[] {
  const words = tokens.filter(isSignificant).slice(0, 14);
  const kindLength = words.findIndex(
    (next, length) =>
      CREATED_NAME.test(wordsOf(words.slice(0, length))) &&
      !/^(if|only|concurrently)$/.test(keyword(next)),
  );
  if (kindLength === -1) return [];
  return words.slice(kindLength, kindLength + (keyword(words[kindLength + 1]) === "." ? 3 : 1));
}

/**
 * Puts `filler` in place of each `name(…)`, or with `keepName`, of just its parentheses. Offsets
 * stay as they are.
 */
function blankOut(sql: string, name: string, filler: string, keepName: boolean): string {
  const tokens = tokenizeSql(sql).filter(isSignificant);
  let result = sql;
  for (const [index, token] of tokens.entries()) {
    if (!isName(token) || identifierOf(token) !== name || keyword(tokens[index + 1]) !== "(")
      continue;
    let depth = 0;
    const close = tokens.slice(index + 1).find((one) => {
      depth += depthChange(one);
      return depth === 0;
    });
    const first = keyword(tokens[index - 1]) === "." ? tokens[index - 2] : token;
    const [start, end] = [keepName ? token.end : (first?.start ?? 0), close?.end ?? token.end];
    result = result.slice(0, start) + filler.padEnd(end - start) + result.slice(end);
  }
  return result;
}

/**
 * Gets a schema loaded past the statements that need a missing extension, and records what that
 * leaves out.
 */
export class GapFiller {
  readonly gaps: Gaps;
  /** Stand-in types are only for a database that is thrown away: stored rows would keep them. */
  private readonly isForTypes: boolean;
  /** Tables that have lost a default. */
  private readonly patched = new Map<string, string>();

  constructor(extensions: string[], ownSchemas: string[], isForTypes: boolean) {
    this.gaps = { extensions, ownSchemas, unsure: {}, names: {} };
    this.isForTypes = isForTypes;
  }

  /**
   * The missing extension that an error comes from, directly or through something that was skipped.
   */
  causeOf({ message, fields }: PostgresError): string | undefined {
    const unavailable = /^(?:required )?extension "(.+?)" is not (?:available|installed)/.exec(
      message,
    )?.[1];
    if (unavailable !== undefined)
      return this.gaps.extensions.includes(unavailable) ? unavailable : undefined;
    // A file may check for the extension by itself, and raise its own error.
    if (fields.code === "P0001") return this.gaps.extensions.find((name) => message.includes(name));
    const notFound = notFoundIn(message);
    const words = message.match(/[\p{L}\p{N}_$]+/gu) ?? [];
    const named = notFound ? [lastPart(notFound.name)] : words.slice(1);
    const echoed = named.find((word) => Object.hasOwn(this.gaps.names, word));
    if (echoed !== undefined && /^(42|0A|55)/.test(fields.code)) return this.gaps.names[echoed];
    if (fields.code.startsWith("23"))
      return words.map((word) => this.patched.get(word)).find(Boolean);
    return notFound && guessProvider(notFound, this.gaps);
  }

  /**
   * Returns the SQL to try in place of `sql`, perhaps the same; "skip"; or undefined if the error
   * stands.
   */
  async mend(
    database: Database,
    statement: ScriptStatement,
    sql: string,
    error: PostgresError,
  ): Promise<{ sql: string } | "skip" | undefined> {
    const cause = this.causeOf(error);
    if (cause === undefined) return undefined;
    if (!this.isForTypes) {
      const isHarmless =
        LEAVES_TABLES.test(statement.opening) && sql.search(/\b(alter|create)\s+table\b/i) === -1;
      return isHarmless ? this.skip(database, statement, sql, cause) : undefined;
    }
    const { kind, name = "" } = notFoundIn(error.message) ?? {};
    if (kind === "type" && !Object.hasOwn(this.gaps.names, lastPart(name))) {
      await this.addType(database, name, cause);
      return { sql };
    }
    const modified = /^type modifier is not allowed for type "(.+)"/.exec(error.message)?.[1];
    const definesTable = /^(create|alter) (\w+ )?(table|policy|domain)\b/.test(statement.opening);
    let patched = modified === undefined ? sql : blankOut(sql, lastPart(modified), "", true);
    if (kind === "function" && definesTable) patched = blankOut(sql, lastPart(name), "NULL", false);
    if (patched === sql) return this.skip(database, statement, sql, cause);
    const subject = readObjectName(statement).at(-1);
    if (subject && kind === "function") this.patched.set(identifierOf(subject), cause);
    return { sql: patched };
  }

  /**
   * Call it once a statement has run in a patched form. A column that is computed from the patch
   * has the wrong type.
   */
  async notePatched(database: Database, statement: ScriptStatement): Promise<void> {
    const subject = readObjectName(statement);
    const cause = subject.length > 0 && this.patched.get(identifierOf(subject.at(-1) as Token));
    if (cause && / as (\(|select|with) /.test(wordsOf(statement.tokens)))
      await this.markUnsure(database, subject.map(({ text }) => text).join(""), cause);
  }

  private async addType(database: Database, name: string, cause: string): Promise<void> {
    const quoted = name.split(".").map(quoteIdentifier).join(".");
    const { rows } = await database.run(`CREATE DOMAIN ${quoted} AS text;
      SELECT oid, typarray FROM pg_catalog.pg_type WHERE oid = ${quoteLiteral(quoted)}::regtype`);
    for (const oid of rows[0] ?? []) this.gaps.unsure[Number(oid)] = cause;
    this.gaps.names[lastPart(name)] = cause;
  }

  private async markUnsure(database: Database, relation: string, cause: string): Promise<void> {
    const { rows } = await database.run(
      `SELECT pg_catalog.to_regclass(${quoteLiteral(relation)})::oid`,
    );
    if (rows[0]?.[0]) this.gaps.unsure[Number(rows[0][0])] = cause;
  }

  private async skip(
    database: Database,
    statement: ScriptStatement,
    sql: string,
    cause: string,
  ): Promise<"skip"> {
    const { opening, tokens } = statement;
    const subject = readObjectName(statement);
    const last = subject.at(-1);
    if (isName(last) && opening.startsWith("create ")) this.gaps.names[identifierOf(last)] = cause;
    const reshapes =
      opening.startsWith("create or replace view") ||
      (opening.startsWith("alter table") && CHANGES_COLUMNS.test(wordsOf(tokens)));
    const inBlock = opening.startsWith("do")
      ? [...sql.matchAll(TABLE_IN_BLOCK)].map(([, name = ""]) => name)
      : [];
    for (const relation of reshapes ? [subject.map(({ text }) => text).join("")] : inBlock) {
      await this.markUnsure(database, relation, cause);
    }
    return "skip";
  }
}
