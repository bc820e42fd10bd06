import { Failure } from "../base/diagnostics.ts";
import type { Config } from "../config/config.ts";
import { Log } from "./log.ts";
import type { Snapshot } from "./observe/metrics.ts";
import { MetricTotals } from "./observe/worker-metrics.ts";
import { RateWindows } from "./scopes/rate-windows.ts";
import {
  type Address,
  listenFailure,
  type RunningServer,
  startMetrics,
  warnOfForeignTokens,
} from "./start.ts";
import { type ParentMessage, Questions, type WorkerMessage } from "./worker-messages.ts";

/** Marks a process as one of several that share a port. */
export const WORKER_VARIABLE = "SQUEAL_WORKER";

const RESTART_MS = 200;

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

function tellWorker(worker: Bun.Subprocess, message: ParentMessage): void {
  try {
    worker.send(message);
  } catch {
    // The worker has just ended, and `onExit` replaces it.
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
    throw new Failure(
      "--workers needs a connectionString: the embedded database is for one server.",
    );
  if (process.platform !== "linux")
    throw new Failure(
      "--workers needs Linux, the only system that spreads a port's connections over processes.",
    );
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
  const metrics = new MetricTotals();
  const snapshotRequests = new Questions<void>();
  const rateWindows = new RateWindows();
  let running = false;

  const spawn = (): Promise<string> =>
    new Promise((started, failed) => {
      const worker = Bun.spawn(command, {
        env: { ...process.env, [WORKER_VARIABLE]: "1", BUN_FEATURE_FLAG_NO_ORPHANS: "1" },
        stdio: ["ignore", "inherit", "inherit"],
        ipc(message: WorkerMessage) {
          if (!all.has(worker)) return;
          if (message.kind === "ready") {
            ready.add(worker);
            started(message.summary);
          } else if (message.kind === "count") {
            tellWorker(worker, {
              kind: "count",
              id: message.id,
              count: rateWindows.count(message.key, message.windowMs),
            });
          } else if (message.kind === "snapshot") {
            metrics.update(worker.pid, message.snapshot);
            if (message.id !== undefined) snapshotRequests.answer(message.id, undefined);
          }
        },
        onExit(_, code, signal) {
          const wasReady = ready.delete(worker);
          all.delete(worker);
          metrics.forget(worker.pid);
          failed(new Failure("A worker could not start."));
          if (!running) return;
          log.notice(`Worker ${worker.pid} ended (${signal ?? code}). Starting another.`, "error");
          setTimeout(
            () => running && spawn().catch(() => undefined),
            wasReady ? RESTART_MS : 10 * RESTART_MS,
          );
        },
      });
      all.add(worker);
    });

  /** A worker that does not answer in time counts as it last reported. */
  const readMetrics = async (): Promise<Snapshot[]> => {
    await Promise.all(
      [...ready].map((worker) =>
        snapshotRequests.ask((id) => tellWorker(worker, { kind: "snapshot", id })),
      ),
    );
    return metrics.read();
  };

  // One goes first, so that a broken project says so once.
  const summary = await spawn();
  await Promise.all(Array.from({ length: count - 1 }, spawn));
  running = true;
  await startMetrics(config, log, readMetrics);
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
