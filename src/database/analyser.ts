import type { Diagnostic } from "../base/diagnostics.ts";
import type { SourceFile, Span } from "../base/source-file.ts";
import type { Config } from "../config/config.ts";
import type { Dialect } from "../language/dialect.ts";
import type { Expansion } from "../language/fragments.ts";
import type { Binding, Slot } from "../language/render.ts";
import type { Token } from "../language/tokens.ts";
import type { Variant } from "../language/variants.ts";
import type { Facts } from "../model/audit/facts.ts";
import type { ResultColumn } from "../model/result-columns.ts";
import type { CompiledTable, EnumType, FileColumn, Schema } from "../model/schema.ts";
import type { ServerPlan } from "../model/server-plan.ts";
import type { Variables } from "../model/variable.ts";
import type { Entry } from "../model/whitelist/entry.ts";
import type { Migration } from "../schema/history.ts";
import type { Shape } from "../shapes/shape.ts";

/** A type of the database's own, which a header has named. */
export interface ResolvedType {
  /** Its name in a `Binding`. */
  name: string;
  /** The type to bind for an optional variable. It differs if the type itself refuses NULL. */
  nullableName: string;
  /** What a caller may send for it. Absent for a type that no value has, such as `anyelement`. */
  shape?: Shape;
}

/** What one occurrence of a variable meets. A plain `IS NULL` test does not count. */
export type VariableUse =
  /** `SET status = {status}`. `shape` is what the column allows of the variable. */
  | { kind: "stored"; column: string; shape: Shape }
  /** `WHERE status = {status}`, where the column has a closed list of values. */
  | { kind: "compared"; column: string; shape: Shape }
  | { kind: "other" };

/** What the database expects of a variable, or of one field of its rows. */
export interface SlotAnalysis {
  /** What its bound type accepts. Absent if no statement binds it. */
  shape?: Shape;
  uses: VariableUse[];
  /** Present if each of its uses stores it in a column, or tests whether it equals one. */
  standsFor?: MetColumns;
}

/** The columns whose values a variable holds. */
export interface MetColumns {
  /** Each as `table.column`. */
  copies: string[];
  /** It is a list, and its items are those values. */
  isList: boolean;
}

/** What the last statement of one variant returns. */
export interface VariantResult {
  hasColumns: boolean;
  /** It gives at least one row or fails, whatever the tables hold. */
  alwaysHasRow: boolean;
  /**
   * Its columns. Given some keys, it answers for the rows in which those columns are not NULL.
   * Throws a `Problem` if a column has no name or repeats one, which matters only if rows are read.
   */
  describeColumns(notNull?: string[]): ResultColumn[];
}

/** The tables behind a query. `ANY_TABLE` stands for those that a function or trigger hides. */
export interface TableDependencies {
  /** For a read, those that its result depends on. For a mutation, those that it may change. */
  tables: string[];
  /** For a read: a policy, a setting or a function can make its rows differ between callers. */
  dependsOnCaller?: boolean;
  /** For a mutation: the constraints that it can violate, if they are known. */
  constraints?: string[];
  /** How far it may share a connection with other callers. */
  sharing: Pick<Entry, "repeatable" | "sharesCommit">;
}

/** What a database makes of all the variants of one query. */
export interface QueryAnalysis {
  /** A query that may write or lock in any variant is a mutation. */
  kind: Entry["kind"];
  /** It calls the schema's own functions, which could change session settings. */
  callsFunctions: boolean;
  /** One for each variant, in order. */
  results: VariantResult[];
  /**
   * The variables' types give another result than the database's own guesses would. The first
   * releases bound those guesses, so their clients must not be given this result.
   */
  hasRefinedResult?: boolean;
  /** How a variable or a `{step.column}` is bound. It is the same in every variant. */
  findBinding(variable: string): Binding;
  describeSlot(slot: Slot): SlotAnalysis;
  /** What the database accepts now, and would fail on or ignore when the query runs. */
  findPitfalls(): Promise<Diagnostic[]>;
  /**
   * Where a file's key would be hidden from `squeal files prune`, or a caller could choose one.
   * `sendsFile` is true for a `:file` read.
   */
  findFileFaults(sendsFile: boolean): Diagnostic[];
  /** Whether a statement that has written no row has certainly not stored a variable. */
  isStoredPerRow(variable: string): boolean;
  findDependencies(): Promise<TableDependencies>;
  /** For a `:server` query: the SQL that generated code sends, and how it reads the rows. */
  planStatements(entry: Entry): Promise<Pick<ServerPlan, "variants" | "results">>;
}

/** The type that the database inferred for a variable of a query that is being imported. */
export interface DraftType {
  /** Its name in a cast. */
  name: string;
  /** Its name in a query's header. */
  declaration: string;
  isText: boolean;
  /** The database also gives this type when nothing tells it one, as in `SELECT {n}`. */
  isDefault: boolean;
}

/** What `squeal import` asks about a query that may not pass `check` yet. */
export interface DraftAnalysis {
  /** The names of each variant's result columns. An unnamed column has undefined. */
  columnNames: (string | undefined)[][];
  findType(variable: string): DraftType | undefined;
  /** The columns in which a variable is stored as it is. */
  findStoredColumns(variable: string): { column: string; notNull: boolean }[];
  /** Whether some variant is a read that may return more than one row. */
  mayReadSeveralRows(): boolean;
  /**
   * The columns of another statement over the same variables, each with the name or alias of its
   * table. Empty if the database refuses the statement.
   */
  listColumns(statement: Token[]): Promise<{ name: string; table?: string }[]>;
}

/**
 * Answers questions about queries against one schema. It never runs a query. Its answers are in
 * Squeal's own terms, and a mistake in a query is thrown as a `Problem`.
 *
 * @example
 * const analyser = await engine.openAnalyser({ config, schema });
 * const analysis = await analyser.analyse(variants, variables, query.span);
 * analysis.findBinding("id"); // { type: "int4" }
 * analysis.results[0].describeColumns(); // [{ key: "name", nullable: false, … }]
 * await analyser.close();
 */
export interface Analyser {
  readonly dialect: Dialect;
  /** Statements that the schema files expect an administrator to have run. */
  readonly assumedSetUp: string[];
  /** Looks up a type by the name that a header gives. */
  resolveType(name: string): Promise<ResolvedType | undefined>;
  /** The type to bind for a shape, where its place in the SQL does not decide. */
  chooseType(shape: Shape): Promise<string>;
  /**
   * A query's body with the parentheses that its fragments need, so that `{> a_or_b} AND c` does
   * not become `a OR (b AND c)`. It adds none that do not matter, since they move the hash.
   */
  groupFragments(expansion: Expansion, variables: Variables, at: Span): Promise<Token[]>;
  /** Takes all variants at once, since each occurrence must have one type in all of them. */
  analyse(variants: Variant[], variables: Variables, at: Span): Promise<QueryAnalysis>;
  /** The ways in which a stored entry no longer fits the schema. Empty if it fits. */
  verify(entry: Entry): Promise<string[]>;
  introspect(): Promise<Schema>;
  /** The row shapes of the project's own tables, with the schema files' annotations. */
  describeTables(): Promise<CompiledTable[]>;
  /** The project's own enums, sorted by name. */
  listEnums(): Promise<EnumType[]>;
  /** For a live database with a history: the names of the files that it has not applied. */
  findPending(schema: Migration[]): Promise<string[]>;
  close(): Promise<void>;

  /** Adds to an error what the engine knows of its cause, such as a missing extension. */
  explainError?(diagnostic: Diagnostic): Diagnostic;
  /** For `squeal audit`. `provided` names the variables that the server supplies. */
  findAuditFacts?(entry: Entry, provided: ReadonlySet<string>): Promise<Facts>;
  /** For `squeal files prune`: the columns that are marked `-- @file`. */
  listFileColumns?(): Promise<FileColumn[]>;
  /** For `squeal files prune`: the ways in which an entry may keep a key in no marked column. */
  findHiddenKeys?(entry: Entry): Promise<string[]>;
  /** For `squeal import`, which otherwise converts from the text alone. */
  analyseDraft?(variants: Variant[], variables: Variables): Promise<DraftAnalysis>;
}

/** Keeps one loaded schema between runs. */
export interface SnapshotStore {
  read(): Buffer | undefined;
  write(bytes: Uint8Array): void;
}

export interface AnalyserOptions {
  config: Config;
  /** The files to load into an embedded database. A live one takes only their annotations. */
  schema: SourceFile[];
  /** A live database to ask. */
  connectionString?: string;
  snapshots?: SnapshotStore;
}

/** An extension that the schema files create, and that the embedded database does not have. */
export interface MissingExtension {
  name: string;
  /** For a build that goes on without it. Absent if that is not worth a warning. */
  warning?: Diagnostic;
}

/** The part of an engine that the compiler uses. */
export interface Analysing {
  readonly dialect: Dialect;
  /** Its driver gives `lastInsertId`, which `:execresult` then has. */
  readonly reportsInsertId?: true;
  /** Throws a `Problem` if the schema does not load. */
  openAnalyser(options: AnalyserOptions): Promise<Analyser>;
  /** Reads only the text of the files, and starts no database. */
  findMissingExtensions?(schema: SourceFile[]): Promise<MissingExtension[]>;
}
