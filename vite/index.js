// @ts-check
// The Vite plugin. It runs under Node, which strips no types inside node_modules, so it is
// JavaScript.
import { existsSync } from "node:fs";
import { normalizePath, resolveConfig } from "vite";
import { Command } from "./command.js";
import { DevProcess, shareDevProcess } from "./dev-process.js";
import { findGeneratedModule, QUERY_IMPORT } from "./imports.js";
import { Overlay } from "./overlay.js";
import { SquealProxy } from "./proxy.js";

/** The embedded database, its password and uploaded files. */
const PRIVATE_FILES = "**/.squeal/**";

/** Setting `fs.deny` replaces Vite's own list, which guards `.env`. */
async function listViteDenials() {
  const { server } = await resolveConfig({ configFile: false, envDir: false }, "serve");
  return server.fs.deny;
}

/** @type {typeof import("./index.d.ts").squeal} */
export function squeal(options = {}) {
  /** @type {Command} */
  let command;
  /** @type {Promise<import("./command.js").Layout> | undefined} */
  let layout;
  /** @type {Promise<void> | undefined} */
  let generated;
  /** @type {import("vite").ResolvedConfig} */
  let config;
  /** @type {Overlay | undefined} */
  let overlay;
  /** @type {(() => Promise<void>)[]} One for each server that is open, oldest first. */
  const closers = [];

  const readLayout = () => {
    layout ??= command.readLayout();
    return layout;
  };

  /**
   * Starts `squeal dev`, and puts it behind a server.
   * @param {import("vite").ViteDevServer | import("vite").PreviewServer} server
   */
  async function attach(server) {
    const { root } = await readLayout();
    const { dev, release } = shareDevProcess(root, () => new DevProcess(command, config.logger));
    await dev.start().catch(async (error) => {
      await release();
      throw error;
    });
    const restart = () => void dev.start().catch(() => undefined);
    const followConfig = () => {
      // While the config is broken, `squeal dev` keeps its last good state, and so does this.
      const last = readLayout();
      layout = command.readLayout().catch(() => last);
    };
    dev.on("change", followConfig);
    const proxy = new SquealProxy(dev, config);
    proxy.takeSockets(server.httpServer);
    server.middlewares.use((request, response, next) => {
      if (request.headers["sec-fetch-dest"] === "document") restart();
      proxy.handle(request, response, next);
    });
    const ownOverlay = "ws" in server ? new Overlay(dev, server) : undefined;
    overlay = ownOverlay;
    if ("watcher" in server) server.watcher.on("change", restart);
    return async () => {
      dev.off("change", followConfig);
      ownOverlay?.close();
      proxy.close();
      await release();
    };
  }

  return {
    name: "squeal",
    enforce: "pre",

    async config({ server }, environment) {
      if (environment.command !== "serve") return undefined;
      const deny = [...(server?.fs?.deny ? [] : await listViteDenials()), PRIVATE_FILES];
      const watch = server?.watch === null ? undefined : { ignored: [PRIVATE_FILES] };
      return { server: { fs: { deny }, watch } };
    },

    configResolved(resolved) {
      config = resolved;
      command = new Command(options, resolved.root);
    },

    async configureServer(server) {
      // Vitest opens a server only to load modules.
      if (!process.env.VITEST) closers.push(await attach(server));
    },

    async configurePreviewServer(server) {
      server.httpServer.once("close", await attach(server));
    },

    async buildStart() {
      if (closers.length > 0) return;
      generated ??= command.run(["generate"]).then(({ stderr }) => {
        if (stderr.trim()) config.logger.warn(stderr.trim());
      });
      await generated;
    },

    watchChange() {
      if (config.command === "build") generated = undefined;
    },

    handleHotUpdate() {
      overlay?.showAgainAfterUpdate();
    },

    async closeBundle() {
      // Vite calls this for each environment, and every server has a client.
      if (this.environment.name === "client") await closers.shift()?.();
    },

    async resolveId(source, importer, resolveOptions) {
      const [, stem, server = "", ending] = QUERY_IMPORT.exec(source) ?? [];
      if (!stem) return undefined;
      const queryFile = await this.resolve(stem, importer, { ...resolveOptions, skipSelf: true });
      if (!queryFile || queryFile.external || !/\.squeal$/i.test(queryFile.id)) return undefined;
      if (config.command === "build") this.addWatchFile(queryFile.id);
      // A query of another project has its module beside it.
      const own = findGeneratedModule(await readLayout(), queryFile.id, server);
      const found = [own, `${queryFile.id}${server}.ts`].find((path) => existsSync(path));
      if (found) return normalizePath(found);
      if (ending) return undefined;
      // Left to Vite, this import would be the SQL.
      if (!server && existsSync(own.replace(/\.ts$/, ".server.ts")))
        return this.error(`${source} has only :server queries. Import ${source}.server.js.`);
      // It may be generated in a moment, or once its errors are fixed.
      return normalizePath(own);
    },
  };
}

export default squeal;
