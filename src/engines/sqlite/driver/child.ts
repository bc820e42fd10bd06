import { ConnectionLost } from "../../../database/connection.ts";
import { PROCESS_COMMAND, type Reply, type Request } from "./protocol.ts";

/** How long a process that is idle gets to close its database. */
const CLOSE_GRACE_MS = 10_000;

/** The server's end of a process that runs statements. It answers requests in their order. */
export class Child {
  isAlive = true;
  private readonly process: Bun.Subprocess;
  private readonly pending: PromiseWithResolvers<Reply>[] = [];

  constructor() {
    const script = Bun.isStandaloneExecutable ? [] : [`${import.meta.dir}/../../../cli/main.ts`];
    this.process = Bun.spawn([process.execPath, ...script, PROCESS_COMMAND], {
      // It dies with the server, even if it is busy and the server is killed outright.
      env: { ...process.env, BUN_FEATURE_FLAG_NO_ORPHANS: "1" },
      stdio: ["ignore", "ignore", "inherit"],
      serialization: "advanced",
      ipc: (reply: Reply) => this.pending.shift()?.resolve(reply),
      onExit: () => {
        this.isAlive = false;
        for (const { reject } of this.pending.splice(0))
          reject(new ConnectionLost("SQLite's process stopped."));
      },
    });
  }

  get isBusy(): boolean {
    return this.pending.length > 0;
  }

  ask(request: Request): Promise<Reply> {
    if (!this.isAlive) return Promise.reject(new ConnectionLost("SQLite's process stopped."));
    const reply = Promise.withResolvers<Reply>();
    this.pending.push(reply);
    try {
      this.process.send(request);
    } catch {
      this.kill();
    }
    return reply.promise;
  }

  kill(): void {
    this.isAlive = false;
    this.process.kill("SIGKILL");
  }

  /** Resolves once the process has ended, and so holds no lock. */
  async close(): Promise<void> {
    if (this.isBusy) this.kill();
    else if (this.isAlive) this.process.disconnect();
    this.isAlive = false;
    const timer = setTimeout(() => this.kill(), CLOSE_GRACE_MS);
    await this.process.exited;
    clearTimeout(timer);
  }
}
