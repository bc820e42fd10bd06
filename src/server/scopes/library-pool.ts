import type * as Api from "@squeal/server";
import type { LibraryClient } from "../../database/library.ts";
import type { Pipeline } from "../pipeline.ts";

let findPipeline: () => Promise<Pipeline> | Pipeline = () => {
  throw new Error("pool has no database in this command.");
};

/**
 * Says whose database `pool` is on. Call it before the project's code loads, since that may query
 * at its top level.
 */
export function connectPoolTo(source: typeof findPipeline): void {
  findPipeline = source;
}

async function createClient(): Promise<LibraryClient> {
  const pipeline = await findPipeline();
  const { findLibraryHost } = await import("./library-host.ts");
  return pipeline.driver.createLibraryClient(findLibraryHost(pipeline));
}

/** Drizzle takes an object for a pool if its class has "Pool" in its name. */
class Pool {
  connect(callback?: unknown): Promise<LibraryClient> {
    if (callback) throw new TypeError("pool takes no callbacks. Await what connect returns.");
    return createClient();
  }

  async query(statement: unknown, values?: unknown): Promise<unknown> {
    const client = await createClient();
    return client.query(statement, values).finally(() => client.release());
  }

  /** The server closes the connections, when it stops. */
  async end(): Promise<void> {}

  /** An idle connection's error is the server's to handle, so "error" is never emitted. */
  on(event: string): this {
    if (event !== "error") throw new Error(`pool has no "${event}" event.`);
    return this;
  }
}

export const pool = new Pool() as unknown as Api.Pool;
