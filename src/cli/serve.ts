import { startServer } from "../app/start.ts";
import { Failure, Problem } from "../base/diagnostics.ts";
import { type Config, loadConfig } from "../config/config.ts";
import { hasJobs } from "../config/jobs.ts";
import { DEFAULT_PORT } from "../config/settings.ts";
import type { Address, RunningServer, ServerOptions } from "../server/start.ts";
import { startWorkers, WORKER_VARIABLE } from "../server/workers.ts";
import { parsePort, UsageError } from "./usage.ts";

interface ServeArgs {
  config?: string;
  port?: string;
  host?: string;
  verify?: boolean;
  seed?: boolean;
  workers?: string;
  jobs?: string;
}

export function addressOf(
  config: Config,
  flagPort: number | undefined,
  flagHost: string | undefined,
): Address {
  const { PORT, HOST } = process.env;
  const chosen = {
    port: flagPort ?? (PORT ? parsePort(PORT, "PORT") : undefined),
    host: flagHost ?? (HOST || undefined),
  };
  if (chosen.port === undefined) config.requireEnvironment("server.port");
  if (chosen.host === undefined) config.requireEnvironment("server.host");
  const { port = DEFAULT_PORT, host = "127.0.0.1" } = config.settings.server ?? {};
  return { port: chosen.port ?? port, host: chosen.host ?? host };
}

export const untilAskedToStop = (): Promise<unknown> =>
  new Promise((stop) => {
    for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, stop);
  });

export async function runServe({
  config: configPath,
  port,
  host,
  verify,
  seed,
  workers = "1",
  jobs = "on",
}: ServeArgs): Promise<number> {
  const flagPort = port === undefined ? undefined : parsePort(port, "--port");
  if (!/^[1-9]\d{0,2}$/.test(workers))
    throw new UsageError("--workers must be a number from 1 to 999.");
  const config = loadConfig(configPath);
  // A variable that was forgotten must not put production on the embedded database, or switch a
  // check off.
  if (config.empty.length > 0) throw new Problem(...config.empty);
  if (jobs === "only" && !hasJobs(config.settings))
    throw new Failure('--jobs only needs "jobs" in the config.');
  if (seed && config.settings.server?.connectionString !== undefined)
    throw new Failure("--seed is only for the embedded database, and a connectionString is set.");
  const address = addressOf(config, flagPort, host);
  const stopAsked = untilAskedToStop();
  const passedOn = [
    ...(configPath === undefined ? [] : ["--config", configPath]),
    ...["--jobs", jobs],
    ...(verify ? ["--verify"] : []),
  ];
  const starting: Promise<RunningServer> =
    workers === "1"
      ? startServer(config, {
          ...address,
          verify,
          seed,
          jobs: jobs as ServerOptions["jobs"],
          isWorker: process.env[WORKER_VARIABLE] === "1",
        })
      : startWorkers(config, address, Number(workers), passedOn);
  let reloaded: Promise<unknown> = starting;
  process.on("SIGHUP", () => {
    reloaded = reloaded.then(async () => (await starting).reload());
  });
  const server = await starting;
  await stopAsked;
  await server.stop();
  return 0;
}
