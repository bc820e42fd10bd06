import { isAbsolute } from "node:path";
import { workingTree } from "../../base/files.ts";
import type { Config } from "../../config/config.ts";
import { computeDigest } from "../../project/cache.ts";
import type { Log } from "../../server/log.ts";
import { ScopeRegistry } from "../../server/scopes/registry.ts";

const SCRIPT = /\.[cm]?[jt]sx?$/i;

/**
 * The project's own modules that scopes have brought in. Packages, and Squeal's own, are not loaded
 * again.
 */
const loadedModules = (): string[] =>
  Object.keys(require.cache).filter(
    (path) => isAbsolute(path) && !/node_modules|\$bunfs|~BUN/.test(path),
  );

/**
 * Loads the scopes again when the config, the environment or any file that they import, has
 * changed.
 */
export class ScopeLoader {
  /** The last that loaded. */
  registry: ScopeRegistry | undefined;
  private fingerprint: string | undefined;

  /** While a scope is broken, nobody knows which file will mend it. */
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
    this.registry = await ScopeRegistry.load(config, log);
    this.fingerprint = fingerprint();
  }
}
