// @ts-check
// The Next.js plugin. It drives the binary as the Vite plugin does, and leaves proxying to Next.js.
import { Command } from "../vite/command.js";
import { DevProcess, shareDevProcess } from "../vite/dev-process.js";

const OWN_PATHS = ["/q/:hash", "/batch", "/live"];
const DEFAULT_URL = "http://127.0.0.1:3773";
/** A build's workers each load the config again. They inherit this variable. */
const GENERATED = "SQUEAL_HAS_GENERATED";

/** @param {Command} command */
async function startDev(command) {
  const { root } = await command.readLayout();
  const { dev } = shareDevProcess(root, () => new DevProcess(command, console));
  await dev.start();
  return String(dev.url?.origin);
}

/** @param {Command} command */
async function generateOnce(command) {
  if (process.env[GENERATED] === process.cwd()) return;
  const { stderr } = await command.run(["generate"]);
  if (stderr.trim()) console.warn(stderr.trim());
  process.env[GENERATED] = process.cwd();
}

/** @type {typeof import("./index.d.ts").withSqueal} */
export function withSqueal(nextConfig = {}, options = {}) {
  const { routes = ["/api/:path*"], url = DEFAULT_URL } = options;
  return async (phase, context) => {
    const config = await (typeof nextConfig === "function"
      ? nextConfig(phase, context)
      : nextConfig);
    const command = new Command(options, process.cwd());
    const isDev = phase === "phase-development-server";
    const isExport = config.output === "export";
    if (phase === "phase-production-build") await generateOnce(command);
    // Squeal serves an export itself, so only development needs the rewrites.
    if (isExport && !isDev) return config;

    // Several processes load the config, but only the one that serves asks for the rewrites.
    const rewrites = async () => {
      const origin = isDev ? await startDev(command) : url.replace(/\/$/, "");
      /** @param {string} source */
      const toSqueal = (source) => ({ source, destination: origin + source, basePath: false });
      const own = (await config.rewrites?.()) ?? [];
      const {
        beforeFiles = [],
        afterFiles = [],
        fallback = [],
      } = Array.isArray(own) ? { afterFiles: own } : own;
      return {
        beforeFiles: [...OWN_PATHS.map(toSqueal), ...beforeFiles],
        afterFiles,
        // The app's own pages and handlers come first.
        fallback: [...routes.map(toSqueal), ...fallback],
      };
    };
    return { ...config, output: isExport ? undefined : config.output, rewrites };
  };
}
