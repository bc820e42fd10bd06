import { Failure, messageOf, Problem } from "../../../base/diagnostics.ts";
import { ConnectionLost, type Parameters } from "../../../database/connection.ts";
import type { Upgrade, Upgraded } from "../../../database/driver.ts";
import type { Migration } from "../../../schema/history.ts";
import { PostgresConnection } from "../driver/base-connection.ts";
import { PostgresError } from "../errors.ts";
import { WireResult } from "../wire/result.ts";
import {
  EMBEDDED_PROCESS_COMMAND,
  type EmbeddedReply,
  type EmbeddedRequest,
  type GuestAnswer,
  type GuestRequest,
} from "./protocol.ts";

/**
 * A restart takes about a second, so a cancelled statement first gets a chance to end by itself.
 */
const CANCEL_GRACE_MS = 500;
const CLOSE_GRACE_MS = 10_000;

/**
 * Embedded Postgres has one session, in a process of its own so that it never blocks the thread
 * that serves HTTP.
 */
export class EmbeddedConnection extends PostgresConnection {
  usable = true;
  /** Its session is not read-only by default. */
  readonly needsTransaction = true;
  readonly localSettings = [];
  private readonly process: Bun.Subprocess;
  private closing: Promise<void> | undefined;
  private pending: PromiseWithResolvers<EmbeddedReply> | undefined;

  private constructor() {
    super();
    this.process = Bun.spawn(
      [
        process.execPath,
        ...(Bun.isStandaloneExecutable ? [] : [Bun.main]),
        EMBEDDED_PROCESS_COMMAND,
      ],
      {
        // It dies with the server, even if it is busy and the server is killed outright.
        env: { ...process.env, BUN_FEATURE_FLAG_NO_ORPHANS: "1" },
        stdio: ["ignore", "ignore", "inherit"],
        ipc: (reply: EmbeddedReply) => this.pending?.resolve(reply),
        onExit: () => {
          this.usable = false;
          this.pending?.reject(new ConnectionLost("Embedded Postgres stopped."));
        },
      },
    );
  }

  /**
   * Opens the database as it is, or with no directory, an empty one in memory. `schema` says which
   * extensions to load.
   */
  static async open(
    directory: string | undefined,
    schema: Migration[],
  ): Promise<EmbeddedConnection> {
    const connection = new EmbeddedConnection();
    try {
      await connection.command({ kind: "open", directory, schema });
      return connection;
    } catch (error) {
      await connection.close();
      throw new Failure(`Cannot open ${directory ?? "embedded Postgres"}: ${messageOf(error)}`);
    }
  }

  upgrade(upgrade: Upgrade): Promise<Upgraded> {
    return this.command({ kind: "upgrade", ...upgrade });
  }

  private async command(request: EmbeddedRequest): Promise<Upgraded> {
    const reply = await this.ask(request);
    if (reply.kind === "done") return reply;
    if (reply.kind === "problem") throw new Problem(...reply.diagnostics);
    throw new Failure(
      "fields" in reply ? reply.fields.message : "message" in reply ? reply.message : reply.kind,
    );
  }

  private async ask(request: EmbeddedRequest): Promise<EmbeddedReply> {
    if (!this.usable) throw new ConnectionLost("Embedded Postgres stopped.");
    this.pending = Promise.withResolvers();
    try {
      this.process.send(request);
      return await this.pending.promise;
    } finally {
      this.pending = undefined;
    }
  }

  async run(sql: string, parameters?: Parameters): Promise<WireResult> {
    const { watcher } = this;
    const reply = await this.ask({ kind: "run", sql, parameters, maxBytes: watcher?.maxBytes });
    if (reply.kind !== "result") return this.throwFor(reply);
    if (reply.result) return WireResult.from(reply.result);
    watcher?.noteBytes(reply.bytes);
    throw new ConnectionLost("The result is too large to hold.");
  }

  async relay(messages: Buffer): Promise<Buffer> {
    const reply = await this.ask({ kind: "relay", bytes: messages });
    return reply.kind === "relay" ? Buffer.from(reply.bytes) : this.throwFor(reply);
  }

  async serveGuest(request: GuestRequest): Promise<GuestAnswer> {
    const reply = await this.ask({ kind: "guest", ...request });
    return reply.kind === "guest" ? reply : this.throwFor(reply);
  }

  private throwFor(reply: EmbeddedReply): never {
    if (reply.kind === "database-error") throw new PostgresError(reply.fields);
    this.kill();
    throw new ConnectionLost(
      reply.kind === "failure" ? reply.message : "Embedded Postgres gave no result.",
    );
  }

  cancel(): void {
    const { pending } = this;
    if (pending) setTimeout(() => this.pending === pending && this.kill(), CANCEL_GRACE_MS).unref();
  }

  private kill(): void {
    this.usable = false;
    this.process.kill("SIGKILL");
  }

  close(): Promise<void> {
    this.closing ??= this.shutDown();
    return this.closing;
  }

  /**
   * A read's ROLLBACK may still be under way. Killing it would cost a recovery, and a gap in every
   * sequence.
   */
  private async shutDown(): Promise<void> {
    const wasUsable = this.usable;
    this.usable = false;
    if (this.pending)
      await Promise.race([this.pending.promise.catch(() => undefined), Bun.sleep(CANCEL_GRACE_MS)]);
    const isIdle =
      wasUsable && !this.pending && !this.process.killed && this.process.exitCode === null;
    if (isIdle) this.process.send({ kind: "close" } satisfies EmbeddedRequest);
    else this.kill();
    const timer = setTimeout(() => this.kill(), CLOSE_GRACE_MS);
    await this.process.exited;
    clearTimeout(timer);
  }
}
