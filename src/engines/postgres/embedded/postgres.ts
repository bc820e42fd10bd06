import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { messages, PGlite, protocol } from "@electric-sql/pglite";
import { assetPath } from "../../../base/assets.ts";
import { Failure, messageOf } from "../../../base/diagnostics.ts";
import type { Parameters, Result } from "../../../database/connection.ts";
import type { Description } from "../describer.ts";
import { PostgresError } from "../errors.ts";
import { SESSION_SETTINGS } from "../sql.ts";
import { findBundles } from "./extensions.ts";

const { serialize } = protocol;

export interface EmbeddedOptions {
  /** In memory if absent. */
  directory?: string;
  /** Start from an empty database, not from what `directory` holds. */
  fresh: boolean;
  /** Loading one takes time, so only those that the schema names are loaded. */
  extensions: string[];
  settings?: Record<string, string>;
  /** With `fresh`: start from this, not from an empty database. */
  snapshot?: Uint8Array;
}

/**
 * PGlite reads an extension as a stream from a real file, and cannot read one from inside the
 * binary.
 */
function unpackBundles(extensions: string[]): { bundles: Record<string, URL> } & Disposable {
  const files = extensions.flatMap(findBundles);
  if (files.length === 0) return { bundles: {}, [Symbol.dispose]: () => undefined };
  const directory = mkdtempSync(join(tmpdir(), "squeal-"));
  for (const file of files)
    writeFileSync(join(directory, file), readFileSync(assetPath(`postgres/extensions/${file}`)));
  return {
    bundles: Object.fromEntries(files.map((file) => [file, pathToFileURL(join(directory, file))])),
    [Symbol.dispose]: () => rmSync(directory, { recursive: true }),
  };
}

async function unpackSnapshot(snapshot: Uint8Array | undefined): Promise<Blob> {
  const tar = await Bun.zstdDecompress(
    snapshot ?? (await Bun.file(assetPath("postgres/empty.tar.zst")).bytes()),
  );
  return new Blob([tar as Uint8Array<ArrayBuffer>], { type: "application/x-tar" });
}

/**
 * The WebAssembly trapped, as a real server's process would crash. The instance must not be used
 * again.
 */
export class EmbeddedCrash extends Failure {}

const POSTGRES_ERROR_STATUS = 100;
const PGC_BACKEND = 4;
const PGC_S_OVERRIDE = 10;

/**
 * PGlite's loop catches everything that Postgres throws and goes on, so a crashed statement would
 * seem to have succeeded with no rows. That loop looks only at the `status` of what it caught,
 * which is the one way out of it.
 */
function surfaceCrashes({ Module: module }: PGlite): void {
  const step = module._PostgresMainLoopOnce;
  module._PostgresMainLoopOnce = () => {
    try {
      step();
    } catch (error) {
      if ((error as { status?: number }).status === POSTGRES_ERROR_STATUS) throw error;
      throw {
        get status(): never {
          throw new EmbeddedCrash(`Embedded Postgres crashed: ${messageOf(error)}`);
        },
      };
    }
  };
}

/** Postgres compiled to WebAssembly. It blocks the thread that it runs on. */
export class EmbeddedPostgres {
  private readonly database: PGlite;
  private crashed = false;

  private constructor(database: PGlite) {
    this.database = database;
  }

  static async start({
    directory,
    fresh,
    extensions,
    settings,
    snapshot,
  }: EmbeddedOptions): Promise<EmbeddedPostgres> {
    const [pgliteWasmModule, loadDataDir] = await Promise.all([
      Bun.file(assetPath("postgres/pglite.wasm")).bytes().then(WebAssembly.compile),
      fresh ? unpackSnapshot(snapshot) : undefined,
    ]);
    const allSettings = { ...SESSION_SETTINGS, log_min_messages: "panic", ...settings };
    using unpacked = unpackBundles(extensions);
    const database = await PGlite.create({
      dataDir: directory,
      loadDataDir,
      pgliteWasmModule,
      // initdb never runs, but PGlite would look for its file unless given a module.
      initdbWasmModule: pgliteWasmModule,
      fsBundle: Bun.file(assetPath("postgres/pglite.data")),
      extensions: unpacked.bundles,
      startParams: [
        ...PGlite.defaultStartParams,
        ...Object.entries(allSettings).flatMap(([name, value]) => ["-c", `${name}=${value}`]),
      ],
    });
    surfaceCrashes(database);
    const postgres = new EmbeddedPostgres(database);
    await postgres.setDefaultAuthorization();
    return postgres;
  }

  /**
   * With no login, `RESET SESSION AUTHORIZATION` has nothing to go back to, and silently keeps the
   * other user. No SQL sets a default, so this makes the call that a login makes.
   */
  private async setDefaultAuthorization(): Promise<void> {
    const { rows } = await this.run("BEGIN; SELECT session_user");
    const module = this.database.Module as PGlite["Module"] & {
      _SetConfigOption(...values: number[]): void;
    };
    const stack = module.stackSave();
    const texts = ["session_authorization", String(rows[0]?.[0])].map((text) =>
      module.stringToUTF8OnStack(text),
    );
    module._SetConfigOption(...texts, PGC_BACKEND, PGC_S_OVERRIDE);
    module.stackRestore(stack);
    await this.run("COMMIT");
  }

  private async unlessCrashed<Value>(work: () => Promise<Value>): Promise<Value> {
    if (this.crashed) throw new EmbeddedCrash("Embedded Postgres has crashed.");
    return work().catch((error) => {
      this.crashed = true;
      throw error instanceof EmbeddedCrash
        ? error
        : new EmbeddedCrash(`Embedded Postgres crashed: ${messageOf(error)}`);
    });
  }

  /** Postgres's answer to whole messages of its protocol, as it would go down the wire. */
  async relay(bytes: Uint8Array): Promise<Buffer> {
    const chunks: Uint8Array[] = [];
    await this.unlessCrashed(() =>
      this.database.execProtocolRawStream(bytes, {
        onRawData: (chunk) => chunks.push(Buffer.from(chunk)),
      }),
    );
    return Buffer.concat(chunks);
  }

  private async exchange(...parts: Uint8Array[]): Promise<messages.BackendMessage[]> {
    const replies = await this.unlessCrashed(() =>
      this.database.execProtocolStream(Buffer.concat(parts), { throwOnError: false }),
    );
    const error = replies.find((reply) => reply instanceof messages.DatabaseError);
    if (error)
      throw new PostgresError({ ...error, message: error.message, code: error.code ?? "XX000" });
    return replies;
  }

  async run(sql: string, parameters: Parameters = []): Promise<Result> {
    const replies = await (parameters.length === 0
      ? this.exchange(serialize.query(sql))
      : this.exchange(
          serialize.parse({ text: sql }),
          serialize.bind({ values: parameters as (string | null)[] }),
          serialize.describe({ type: "P" }),
          serialize.execute(),
          serialize.sync(),
        ));
    const result: Result = { columns: columnsOf(replies), rows: [], count: 0 };
    for (const reply of replies) {
      if (reply instanceof messages.RowDescriptionMessage) result.rows = [];
      else if (reply instanceof messages.DataRowMessage) result.rows.push(reply.fields);
      else if (reply instanceof messages.CommandCompleteMessage)
        result.count = Number(/\d*$/.exec(reply.text)?.[0]);
    }
    return result;
  }

  /** Runs a `COPY … FROM '/dev/blob'` statement on `data`. */
  async copy(sql: string, data: string | Blob): Promise<void> {
    await this.database._handleBlob(new Blob([data]));
    await this.run(sql).finally(() => this.database._cleanupBlob());
  }

  /** A query's rows, in the form that `copy` takes. */
  async copyOut(select: string): Promise<Blob> {
    await this.run(`COPY (${select}) TO '/dev/blob'`);
    return (await this.database._getWrittenBlob()) ?? new Blob();
  }

  async snapshot(): Promise<Uint8Array> {
    await this.run("CHECKPOINT");
    return Bun.zstdCompressSync(await (await this.database.dumpDataDir("none")).bytes(), {
      level: 1,
    });
  }

  async describe(sql: string): Promise<Description> {
    const replies = await this.exchange(
      serialize.parse({ text: sql }),
      serialize.describe({ type: "S" }),
      serialize.sync(),
    );
    return {
      parameterTypes:
        replies.find((reply) => reply instanceof messages.ParameterDescriptionMessage)
          ?.dataTypeIDs ?? [],
      columns: columnsOf(replies),
      returnsRows: replies.some((reply) => reply instanceof messages.RowDescriptionMessage),
      tree: replies.findLast((reply) => reply instanceof messages.NoticeMessage)?.detail,
    };
  }

  async close(): Promise<void> {
    if (this.crashed) return;
    // Emscripten sets the exit code of the whole process when Postgres exits.
    const { exitCode } = process;
    await this.database.close();
    process.exitCode = exitCode ?? 0;
  }
}

function columnsOf(replies: messages.BackendMessage[]): Result["columns"] {
  const fields =
    replies.findLast((reply) => reply instanceof messages.RowDescriptionMessage)?.fields ?? [];
  return fields.map((field) => ({ name: field.name, type: field.dataTypeID }));
}
