import { loadConfig } from "../project/config.ts";
import { DEFAULT_PORT } from "../project/config-schema.ts";
import { startServer } from "../server/start.ts";
import { parsePort } from "./usage.ts";

export async function runServe(args: { config?: string; port?: string; host?: string }): Promise<number> {
  const flagPort = args.port === undefined ? undefined : parsePort(args.port, "--port");
  const config = loadConfig(args.config);
  const { PORT, HOST } = process.env;
  const chosen = {
    port: flagPort ?? (PORT ? parsePort(PORT, "PORT") : undefined),
    host: args.host ?? (HOST || undefined),
  };
  if (chosen.port === undefined) config.requireEnvironment("server.port");
  if (chosen.host === undefined) config.requireEnvironment("server.host");
  const { port = DEFAULT_PORT, host = "127.0.0.1" } = config.settings.server ?? {};

  const stopAsked = new Promise((stop) => {
    for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, stop);
  });
  const server = await startServer(config, { port: chosen.port ?? port, host: chosen.host ?? host });
  await stopAsked;
  await server.stop();
  return 0;
}
