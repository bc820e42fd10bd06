import { isAbsolute } from "node:path";
import { ProjectCode } from "../../app/code.ts";
import { Failure } from "../../base/diagnostics.ts";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { computeDigest } from "../../project/cache.ts";
import type { Log } from "../../server/log.ts";

const LOAD_SECONDS = 10;
const SCRIPT = /\.[cm]?[jt]sx?$/i;

/**
 * The project's own modules that have been imported. Packages, and Squeal's own, are not loaded
 * again.
 */
const loadedModules = (): string[] =>
  Object.keys(require.cache).filter(
    (path) => isAbsolute(path) && !/node_modules|\$bunfs|~BUN/.test(path),
  );

/** A file that never finishes loading would stop every later save in silence. Bun cannot unload it. */
async function loadInTime(config: Config, log: Log): Promise<ProjectCode> {
  let loading = "A scope";
  const tooLate = Promise.withResolvers<never>();
  const timer = setTimeout(() => {
    const message = `${loading} has not loaded in ${LOAD_SECONDS} seconds. Look for a top-level await that never ends, and then restart squeal dev.`;
    tooLate.reject(new Failure(message));
  }, LOAD_SECONDS * 1000);
  const loaded = ProjectCode.load(config, log, undefined, ({ written }) => {
    loading = written;
  });
  return Promise.race([loaded, tooLate.promise]).finally(() => clearTimeout(timer));
}

/**
 * Loads the scopes, routes and jobs again when the config, the environment or any file that they import, has
 * changed.
 */
export class CodeLoader {
  /** The last that loaded. */
  code: ProjectCode | undefined;
  private fingerprint: string | undefined;

  /** While a module is broken, nobody knows which file will mend it. */
  matters(path: string): boolean {
    return this.fingerprint === undefined ? SCRIPT.test(path) : path in require.cache;
  }

  /** Throws if they no longer load, and then keeps the old ones. */
  async refresh(config: Config, log: Log): Promise<void> {
    config.requireEnvironment("jwt");
    const fingerprint = (): string =>
      JSON.stringify([
        config.settings,
        process.env,
        loadedModules().map((path) => computeDigest(workingTree.read(path) ?? "")),
      ]);
    if (this.fingerprint === fingerprint()) return;
    this.fingerprint = undefined;
    for (const path of loadedModules()) delete require.cache[path];
    this.code = await loadInTime(config, log);
    this.fingerprint = fingerprint();
  }
}
