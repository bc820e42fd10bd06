import { gather } from "../../../base/diagnostics.ts";
import { offsetOfCharacter } from "../../../base/source-file.ts";
import { isSignificant, keyword, type Token } from "../../../language/tokens.ts";
import type { Describer } from "../describer.ts";
import { tokenizeSql } from "../dialect/lexer.ts";
import { PostgresError } from "../errors.ts";
import { bindTree, findOwnQuery } from "./tree/bind.ts";
import { collect, TreeNode } from "./tree/node.ts";
import { parseQueries, parseTree } from "./tree/parse.ts";
import { markWrittenDimensions } from "./tree/written-dimensions.ts";

// Postgres keeps most SQL functions only as text. To get a tree, the text is described as a
// statement of its own, with a placeholder wherever it uses an argument.

interface Argument {
  name: string | null;
  type: number;
  typeName: string;
  isInput: boolean;
  isOutput: boolean;
  isPolymorphic: boolean;
}

/** A function in SQL or PL/pgSQL, as the catalog has it. */
export interface SqlDefinition {
  language: "sql" | "plpgsql";
  text: string;
  /** The defaults of its last arguments, as node trees. */
  defaults: string | null;
  /** From its SET clauses, such as `search_path=public`. */
  settings: string[] | null;
  arguments: Argument[];
}

export interface FunctionBody {
  query: TreeNode;
  /** For each placeholder of `query`, the position of the argument that it stands for. */
  parameters: number[];
  /** The expressions for its last arguments, where a call leaves them out. */
  defaults: TreeNode[];
  /** Its OUT or TABLE columns. */
  outputs: { name: string; type: number }[];
}

const CHANGES_NAMES = /^(search_path|plpgsql\.variable_conflict)=/;
/** Under these schemas alone, a name means what it means in a query. */
const USUAL_PATH = /^search_path=((""|"\$user"|public|pg_catalog|pg_temp)(, |$))*$/;
/** Postgres finds no such column, or no such table before a dot. */
const UNKNOWN_NAME = /^(42703|42P01)$/;

/** The tokens of a body's only statement, with no spaces or comments. */
function readStatement({ text, language }: SqlDefinition): Token[] | undefined {
  const tokens = tokenizeSql(text).filter(isSignificant);
  const dropStart = (word: string): boolean =>
    keyword(tokens[0]) === word && Boolean(tokens.shift());
  const dropEnd = (word: string): boolean =>
    keyword(tokens.at(-1)) === word && Boolean(tokens.pop());
  dropEnd(";");
  if (dropStart("begin")) {
    dropStart("atomic");
    dropEnd("end");
    dropEnd(";");
  }
  const [first] = tokens;
  if (!first || tokens.some((token) => keyword(token) === ";")) return undefined;
  if (!dropStart("return")) return language === "sql" ? tokens : undefined;
  if (language === "plpgsql" && dropStart("query")) return tokens;
  return [{ ...first, text: "SELECT" }, ...tokens];
}

/** A statement whose references to arguments are replaced one by one. */
class BodyText {
  readonly parameters: number[] = [];
  private readonly functionName: string;
  private readonly inputs: Argument[];
  private readonly tokens: Token[];

  constructor(functionName: string, inputs: Argument[], tokens: Token[]) {
    this.functionName = functionName;
    this.inputs = inputs;
    this.tokens = tokens;
    for (const [index, { kind, text }] of tokens.entries())
      if (kind === "positional") this.replace(index, 1, Number(text.slice(1)) - 1);
  }

  get sql(): string {
    return this.tokens.map(({ text }) => text).join(" ");
  }

  /** Replaces the name at an offset of `sql`. False if that is no argument's name. */
  replaceNameAt(offset: number): boolean {
    let end = 0;
    const index = this.tokens.findIndex(({ text }) => {
      end += text.length + 1;
      return end > offset;
    });
    const [first, dot, second] = this.tokens.slice(index);
    const isQualified = first?.name === this.functionName && dot?.text === ".";
    const name = (isQualified ? second : first)?.name;
    const position = this.inputs.findIndex((input) => input.name === name);
    if (position !== -1) this.replace(index, isQualified ? 3 : 1, position);
    return position !== -1;
  }

  /** In `FROM (SELECT arg) s`, the argument names a column, which its placeholder would not. */
  hasLostName(query: TreeNode): boolean {
    const written = new Set(this.tokens.map(({ name }) => name));
    const sources = collect(query, (node) => /^(RANGETBLENTRY|COMMONTABLEEXPR)$/.test(node.tag));
    const targets = sources.flatMap(
      (source) => (source.child("subquery") ?? source.child("ctequery"))?.list("targetList") ?? [],
    );
    return targets.some((target) => {
      const name = target.text("resname");
      const isAliased = this.tokens.some(
        (token, index) => token.name === name && keyword(this.tokens[index - 1]) === "as",
      );
      const isCast = /^(PARAM|RELABELTYPE|COERCEVIAIO)$/.test(target.child("expr")?.tag ?? "");
      const usesArgument = collect(target, (node) => node.tag === "PARAM").length > 0;
      return usesArgument && !isAliased && (isCast || !written.has(name));
    });
  }

  private replace(index: number, length: number, position: number): void {
    if (!this.parameters.includes(position)) this.parameters.push(position);
    const text = `($${this.parameters.indexOf(position) + 1}::${this.inputs[position]?.typeName})`;
    const token = this.tokens[index] as Token;
    this.tokens.splice(index, length, { ...token, kind: "punctuation", name: undefined, text });
  }
}

/** A column wins over an argument of its name, so only names that Postgres misses are replaced. */
async function describeBody(database: Describer, body: BodyText): Promise<string | undefined> {
  for (;;) {
    try {
      return (await database.describe(body.sql)).tree;
    } catch (error) {
      if (!(error instanceof PostgresError)) throw error;
      const { code, position } = error.fields;
      if (!UNKNOWN_NAME.test(code) || !position) return undefined;
      if (!body.replaceNameAt(offsetOfCharacter(body.sql, Number(position)))) return undefined;
    }
  }
}

/** Undefined for a function that is not one statement, or that cannot be read outside itself. */
export async function readFunctionBody(
  database: Describer,
  name: string,
  definition: SqlDefinition,
): Promise<FunctionBody | undefined> {
  const { settings, arguments: all } = definition;
  const hasOwnNames = settings?.some((one) => CHANGES_NAMES.test(one) && !USUAL_PATH.test(one));
  if (hasOwnNames || all.some(({ isPolymorphic }) => isPolymorphic)) return undefined;
  // With check_function_bodies off, a body can have an unclosed string.
  const tokens = gather([], () => readStatement(definition));
  if (!tokens) return undefined;

  const inputs = all.filter(({ isInput }) => isInput);
  const body = new BodyText(name, inputs, tokens);
  const query = findOwnQuery(parseQueries(await describeBody(database, body)).map(bindTree));
  if (!query || body.hasLostName(query)) return undefined;
  markWrittenDimensions(query, body.sql);
  const outputs = all
    .filter(({ isOutput }) => isOutput)
    .map((output, index) => ({ name: output.name || `column${index + 1}`, type: output.type }));
  const defaults = [parseTree(definition.defaults ?? "")]
    .flat()
    .filter((one) => one instanceof TreeNode);
  return { query, parameters: body.parameters, defaults, outputs };
}
