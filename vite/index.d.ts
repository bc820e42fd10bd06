import type { Plugin } from "vite";

export interface SquealOptions {
  /** Squeal's config file or its folder, from Vite's root. By default, found by walking up. */
  config?: string;
  /** The port of `squeal dev`. By default, that of the config, or a free one if that is taken. */
  port?: number;
  /** Another Squeal to run, by its path or its name on the PATH. */
  binary?: string;
}

/**
 * Runs `squeal dev` behind Vite's server, and `squeal generate` before a build.
 * @example export default defineConfig({ plugins: [squeal()] });
 */
export function squeal(options?: SquealOptions): Plugin;
export default squeal;
