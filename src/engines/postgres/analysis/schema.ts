import { fail } from "../../../base/diagnostics.ts";
import type { SourceFile } from "../../../base/source-file.ts";
import type { Config } from "../../../config/config.ts";
import type { SnapshotStore } from "../../../database/analyser.ts";
import { type Annotation, readAnnotations } from "../../../schema/annotations.ts";
import { resolveShape } from "../../../shapes/declared.ts";
import { type Describer, SEND_TREES } from "../describer.ts";
import type { EmbeddedPostgres } from "../embedded/postgres.ts";
import type { Gaps } from "../schema/gaps.ts";
import { addSupabaseStandIns, loadSchemaFile, planLoad } from "../schema/load.ts";
import { findNeeds } from "../schema/needs.ts";
import { type ScriptStatement, splitScript } from "../schema/script.ts";
import { quoteLiteral, selectRows } from "../sql.ts";
import { describeEnumOrJson, describeType } from "./annotated-values.ts";
import { Catalog } from "./catalog.ts";
import { resolveType } from "./column-shape.ts";
import { Dependencies } from "./dependencies.ts";
import type { AnalysisSession } from "./session.ts";

/** By number, so that an annotation follows its column through later renames. */
interface AnnotatedColumn {
  annotation: Annotation;
  relation: number;
  column: number;
  /** The column's type when it was annotated. Unknown for a live database. */
  type?: number;
}

async function locate(database: Describer, annotations: Annotation[]): Promise<AnnotatedColumn[]> {
  const located: AnnotatedColumn[] = [];
  for (const annotation of annotations) {
    const rows = await selectRows<Omit<AnnotatedColumn, "annotation">>(
      database,
      `SELECT attrelid::int8 AS relation, attnum AS column, atttypid::int8 AS type FROM pg_catalog.pg_attribute
       WHERE attrelid = pg_catalog.to_regclass(${quoteLiteral(annotation.table)}) AND attname = ${quoteLiteral(annotation.column)}`,
    );
    located.push(...rows.map((row) => ({ ...row, annotation })));
  }
  return located;
}

async function startSession(
  database: Describer,
  config: Config,
  annotated: AnnotatedColumn[],
): Promise<AnalysisSession> {
  const catalog = new Catalog(database);
  await catalog.load([], { relations: annotated.map(({ relation }) => relation) });
  for (const { annotation, relation, column: number, type: annotatedType } of annotated) {
    const column = catalog.relation(relation)?.columns.find((one) => one.number === number);
    if (!column) continue;
    if (!annotation.type) {
      catalog.fileColumns.set(`${catalog.relation(relation)?.name}.${column.name}`, {
        relation,
        column: column.name,
      });
      continue;
    }
    const type = catalog.types.get(column.type);
    const written = await resolveShape(
      annotation.type,
      config.namedTypes,
      async (name) => (await resolveType(catalog, name))?.shape,
    );
    const describe = annotation.isWhole ? describeType : describeEnumOrJson;
    const value = describe(catalog, written, type);
    if (!value) {
      // A later migration has changed the type, and the file with the annotation can no longer be
      // edited.
      if (annotatedType !== column.type) continue;
      const hint = annotation.isWhole
        ? "@type narrows a value and cannot convert it: int8 takes bigint, and text[] takes string[]."
        : "@json suits json and jsonb. @enum suits text, integers and arrays of them.";
      fail(
        annotation.type.span,
        "bad-annotation",
        `This does not suit "${column.name}", which is ${type.name}.`,
        hint,
      );
    }
    catalog.annotations.set(`${relation}.${number}`, value);
  }
  return { database, catalog, dependencies: new Dependencies(database, catalog) };
}

async function closingOnError<T>(database: Describer, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    await database.close();
    throw error;
  }
}

/** Taking a snapshot costs about this long, so a schema that loads faster gets none. */
const SNAPSHOT_FROM_MS = 400;

interface LoadedSchema {
  annotated: AnnotatedColumn[];
  gaps?: Gaps;
  setUp: string[];
}

async function loadSchema(database: EmbeddedPostgres, schema: SourceFile[]): Promise<LoadedSchema> {
  const annotated: AnnotatedColumn[] = [];
  const load = planLoad(schema, { isForTypes: true });
  if (findNeeds(schema).supabase) await addSupabaseStandIns(database);
  for (const source of schema) {
    // A file may be run again from its start, and only the last attempt's columns exist.
    const found = new Map<number, AnnotatedColumn[]>();
    const afterStatement = async (statement: ScriptStatement): Promise<void> => {
      found.set(statement.span.start, await locate(database, readAnnotations(statement)));
    };
    await loadSchemaFile(database, source, { ...load, keepGoing: true, afterStatement });
    annotated.push(...[...found.values()].flat());
  }
  const { gaps } = load.filler;
  return { annotated, gaps: gaps.extensions.length > 0 ? gaps : undefined, setUp: [...load.setUp] };
}

/**
 * Loads the schema files into embedded Postgres. A snapshot is one line of JSON, then the
 * database's files.
 */
export async function openEmbedded(
  config: Config,
  schema: SourceFile[],
  snapshots?: SnapshotStore,
): Promise<AnalysisSession> {
  const { EmbeddedPostgres } = await import("../embedded/postgres.ts");
  const stored = snapshots?.read();
  const split = stored?.indexOf("\n") ?? 0;
  const database = await EmbeddedPostgres.start({
    ...findNeeds(schema),
    fresh: true,
    snapshot: stored?.subarray(split + 1),
  });
  return closingOnError(database, async () => {
    const startedAt = performance.now();
    const loaded: LoadedSchema = stored
      ? JSON.parse(stored.toString("utf8", 0, split))
      : await loadSchema(database, schema);
    const worthKeeping = !stored && performance.now() - startedAt > SNAPSHOT_FROM_MS;
    await database.run(SEND_TREES);
    const session = {
      ...(await startSession(database, config, loaded.annotated)),
      gaps: loaded.gaps,
      setUp: loaded.setUp,
    };
    if (snapshots && worthKeeping) {
      // The annotations have passed, so their places in the files are no longer needed.
      const header = JSON.stringify(loaded, (key, value) =>
        key === "span" && typeof value?.start === "number" ? undefined : value,
      );
      snapshots.write(Buffer.concat([Buffer.from(`${header}\n`), await database.snapshot()]));
    }
    return session;
  });
}

/** Uses a live database. The schema files, if there are any, still give their annotations. */
export async function openLive(
  config: Config,
  schema: SourceFile[],
  connectionString: string,
): Promise<AnalysisSession> {
  const annotations = schema.flatMap(splitScript).flatMap(readAnnotations);
  const { LiveDatabase } = await import("../tool-connection.ts");
  const database = await LiveDatabase.connectToDescribe(connectionString);
  return closingOnError(database, async () =>
    startSession(
      database,
      config,
      (await locate(database, annotations)).map(({ type: _, ...rest }) => rest),
    ),
  );
}
