import type { NextConfig } from "next";

export interface SquealOptions {
  /** Squeal's config file or its folder, from the working directory. By default, found by walking up. */
  config?: string;
  /** The port of `squeal dev`. By default, that of the config, or a free one if that is taken. */
  port?: number;
  /** Another Squeal to run, by its path or its name on the PATH. */
  binary?: string;
  /** The paths of your routes, as Next.js writes them. The default is `["/api/:path*"]`. */
  routes?: string[];
  /** Where `next start` finds `squeal serve`. It is read when you build. */
  url?: string;
}

type ConfigFunction<Context> = (
  phase: string,
  context: Context,
) => NextConfig | Promise<NextConfig>;

/**
 * Runs `squeal dev` behind `next dev`, and `squeal generate` before a build.
 * @example export default withSqueal(nextConfig);
 */
export function withSqueal<Context>(
  nextConfig?: NextConfig | ConfigFunction<Context>,
  options?: SquealOptions,
): ConfigFunction<Context>;
