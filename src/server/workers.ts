import type { Config } from "../project/config.ts";
import { Failure } from "../project/diagnostics.ts";
import { Log } from "./log.ts";
import type { Snapshot } from "./observe/metrics.ts";
import { type Address, listenFailure, type RunningServer, startMetrics, warnOfForeignTokens } from "./start.ts";

/** Marks a process as one of several that share a port. */
export const WORKER_VARIABLE = "SQUEAL_WORKER";

const RESTART_MS = 200;
const SNAPSHOT_TIMEOUT_MS = 2000;

export type WorkerMessage = { kind: "ready"; summary: string } | { kind: "snapshot"; snapshot: Snapshot };

/** Workers share their port with anyone who asks, so a port in use would otherwise go unnoticed. */
function claimPort(address: Address): number {
  try {
    const listener = Bun.listen({
      hostname: address.host,
      port: address.port,
      exclusive: true,
      socket: { data: () => undefined },
    });
    const { port } = listener;
    listener.stop(true);
    return port;
  } catch (error) {
    throw listenFailure(error, address);
  }
}

/** Runs the server in several processes, and replaces any that dies. */
export async function startWorkers(
  config: Config,
  address: Address,
  count: number,
  extraArgs: string[],
): Promise<RunningServer> {
  config.requireEnvironment("server.connectionString");
  if (config.settings.server?.connectionString === undefined)
    throw new Failure("--workers needs a connectionString: embedded Postgres has one connection.");
  if (process.platform !== "linux")
    throw new Failure("--workers needs Linux, the only system that spreads a port's connections over processes.");
  const log = new Log(config.settings.log);
  warnOfForeignTokens(config, log);
  const command = [
    process.execPath,
    "serve",
    "--port",
    String(claimPort(address)),
    "--host",
    address.host,
    ...extraArgs,
  ];
  const ready = new Set<Bun.Subprocess>();
  const all = new Set<Bun.Subprocess>();
  const snapshotsWanted = new Map<Bun.Subprocess, ((snapshot: Snapshot) => void)[]>();
  let running = false;

  const spawn = (): Promise<string> =>
    new Promise((started, failed) => {
      const worker = Bun.spawn(command, {
        env: { ...process.env, [WORKER_VARIABLE]: "1", BUN_FEATURE_FLAG_NO_ORPHANS: "1" },
        stdio: ["ignore", "inherit", "inherit"],
        ipc(message: WorkerMessage) {
          if (message.kind === "snapshot") return snapshotsWanted.get(worker)?.shift()?.(message.snapshot);
          ready.add(worker);
          started(message.summary);
        },
        onExit(_, code, signal) {
          const wasReady = ready.delete(worker);
          all.delete(worker);
          snapshotsWanted.delete(worker);
          failed(new Failure("A worker could not start."));
          if (!running) return;
          log.notice(`Worker ${worker.pid} ended (${signal ?? code}). Starting another.`, "error");
          setTimeout(() => running && spawn().catch(() => undefined), wasReady ? RESTART_MS : 10 * RESTART_MS);
        },
      });
      all.add(worker);
    });

  const snapshotOf = (worker: Bun.Subprocess): Promise<Snapshot> =>
    new Promise((resolve) => {
      snapshotsWanted.set(worker, [...(snapshotsWanted.get(worker) ?? []), resolve]);
      setTimeout(resolve, SNAPSHOT_TIMEOUT_MS, []);
      worker.send("snapshot");
    });

  // One goes first, so that a broken project says so once.
  const summary = await spawn();
  await Promise.all(Array.from({ length: count - 1 }, spawn));
  running = true;
  await startMetrics(config, log, () => Promise.all([...ready].map(snapshotOf)));
  log.notice(`${summary} with ${count} workers`);
  return {
    async reload() {
      for (const worker of ready) worker.kill("SIGHUP");
    },
    async stop() {
      running = false;
      for (const worker of all) worker.kill("SIGTERM");
      await Promise.all([...all].map((worker) => worker.exited));
    },
  };
}
