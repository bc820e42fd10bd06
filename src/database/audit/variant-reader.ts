import type { Statement } from "../../language/statements.ts";
import {
  identifierOf,
  isSignificant,
  keyword,
  type Token,
  variableName,
} from "../../language/tokens.ts";
import type { Variant } from "../../language/variants.ts";
import { findWritesInText } from "../../language/writes.ts";
import type { VariantFacts } from "../../model/audit/facts.ts";
import {
  type Entry,
  isFileField,
  isStepReference,
  type Parameter,
} from "../../model/whitelist/entry.ts";
import { listInputs, Region, type Rows, type Unfolded, type Value } from "./model.ts";
import { findSecrets } from "./secrets.ts";
import { describeScan } from "./uses.ts";

/** A maximum this high is the type's own, and not one that the author chose. */
const NO_REAL_MAXIMUM = 2 ** 31 - 1;

const BEFORE_TABLE =
  /^(from|join|update|into|using|only|table|replace|ignore|abort|fail|rollback|[,.(])$/;

/** What an engine makes of one statement. Each `at` is an offset in the entry's text. */
export interface UnfoldedStatement {
  text: Statement;
  unfolded: Unfolded;
  rows: Rows;
  mentions: VariantFacts["mentions"];
  opaque: VariantFacts["opaque"];
  /** The writes that can change every row. */
  unfiltered: { action: string; table: string }[];
  /** The name of each of `rows.columns`, or "" if it has none. Asked only if the rows are used. */
  listOutputs(): { name: string; at: number }[];
  /** Whether its result stays small however the tables grow. */
  isBounded(): boolean;
  /** The form in which the engine compares names. */
  foldName(name: string): string;
}

/** No tree keeps a place for a table, so this is its first mention as one. */
function findTable({ text, foldName }: UnfoldedStatement, qualifiedName: string): number {
  const tokens = text.tokens.filter(isSignificant);
  const isMention = (token: Token, index: number): boolean =>
    foldName(`.${qualifiedName}`).endsWith(foldName(`.${identifierOf(token)}`)) &&
    BEFORE_TABLE.test(keyword(tokens[index - 1])) &&
    keyword(tokens[index + 1]) !== ".";
  return (tokens.find(isMention) ?? text.tokens[0]).start;
}

function findVerb({ tokens }: Statement, action: string): number {
  const alike = findWritesInText(tokens).filter(({ verb }) => keyword(verb) === action);
  const write = alike.find(({ filtered }) => !filtered) ?? alike[0];
  return (write?.verb ?? tokens[0]).start;
}

/**
 * Gathers the facts of one variant. An engine unfolds and adds its statements in turn, so that
 * `{step.column}` means what its step returned.
 */
export class VariantReader {
  /** What holds for the whole transaction. */
  readonly region = new Region();
  private readonly statements: UnfoldedStatement[] = [];
  private readonly steps = new Map<string, { columns: Value[]; names: string[] }>();
  private readonly entry: Entry;
  private readonly variant: Variant;
  private readonly provided: ReadonlySet<string>;

  constructor(entry: Entry, variant: Variant, provided: ReadonlySet<string>) {
    this.entry = entry;
    this.variant = variant;
    this.provided = provided;
  }

  readVariable(name: string, at: number): Value {
    if (this.provided.has(name)) return { origin: { kind: "provided", name } };
    const [stepName = "", column = ""] = name.split(".");
    // A caller names a file and gives its type, but its key is random.
    const isOfFile = isFileField(this.entry, name) && column !== "key";
    if (!isStepReference(name) || isOfFile) return { origin: { kind: "caller", name, at } };
    const step = this.steps.get(stepName);
    return step?.columns[step.names.indexOf(column)] ?? {};
  }

  findParameter(name: string): Parameter | undefined {
    return this.entry.parameters?.[name];
  }

  /** Whether the caller may leave a variable NULL in this variant. */
  mayBeNull(name: string): boolean {
    return this.findParameter(name)?.schema.nullable === true && !this.variant.notNull.has(name);
  }

  /** Whether validation keeps a variable from being as large as the caller likes. */
  hasMaximum(name: string): boolean {
    const { provided, schema } = this.findParameter(name) ?? {};
    return (
      provided === true || schema?.enum !== undefined || Number(schema?.maximum) < NO_REAL_MAXIMUM
    );
  }

  add(statement: UnfoldedStatement): void {
    this.statements.push(statement);
    const { columns, region } = statement.rows;
    const step = statement.text.step?.name;
    if (!step) return;
    const names = statement.listOutputs().map(({ name }) => name.replace(/[!?]$/, ""));
    this.steps.set(step, { columns, names });
    // A step that is referred to must find its row, or everything rolls back.
    const isReferredTo = this.variant.statements
      .flatMap(({ tokens }) => tokens)
      .some((token) => token.kind === "variable" && variableName(token).startsWith(`${step}.`));
    if (isReferredTo && region) this.region.implies.push(region);
  }

  listFacts(): VariantFacts {
    const { statements } = this;
    const last = statements.at(-1);
    // An entry written by hand lists no columns, and returns whatever there is.
    const returned = last && this.entry.columns?.length !== 0 ? last.rows.columns : [];
    const results = returned.flatMap(listInputs);
    const facts: VariantFacts = {
      uses: statements.flatMap((one) =>
        one.unfolded.scans.map((scan) =>
          describeScan(one.unfolded, scan, results, findTable(one, scan.namedAs)),
        ),
      ),
      mentions: statements.flatMap(({ mentions }) => mentions),
      unfiltered: statements.flatMap(({ unfiltered, text }) =>
        unfiltered.map((write) => ({ ...write, at: findVerb(text, write.action) })),
      ),
      secrets: [],
      unbounded: [],
      opaque: statements.flatMap(({ opaque }) => opaque),
    };
    if (!last || returned.length === 0) return facts;
    const { start } = last.text.tokens[0];
    const outputs = last.listOutputs();
    facts.secrets = returned.flatMap((value, index) => {
      const { name: output = "", at = start } = outputs[index] ?? {};
      return findSecrets(last.unfolded, value).map((secret) => ({ ...secret, output, at }));
    });
    if (!last.isBounded()) facts.unbounded.push({ at: start });
    return facts;
  }
}
