import type { Config } from "../config/config.ts";
import { hasJobs } from "../config/jobs.ts";
import { usesFiles } from "../model/whitelist/entry.ts";
import type { Mount, Router } from "../server/http/router.ts";
import type { Pipeline } from "../server/pipeline.ts";
import type { ProjectCode } from "./code.ts";

/** What stays the same for as long as an app is open. */
export interface AppHost {
  command: "serve" | "dev" | "test" | "query";
  pipeline: Pipeline;
  /** Under `dev`: the console's pipeline, on the same database. It never commits. */
  rehearsal?: Pipeline;
  /** Absent where nothing comes by HTTP. */
  router?: Router;
  /** Whether this process runs background jobs, besides adding them. */
  runsJobs?: boolean;
}

/** What a reload may change. */
export interface AppState {
  config: Config;
  code: ProjectCode;
  queries: Pipeline["queries"];
}

/** One part of the backend beside queries. */
export interface Feature {
  readonly mount?: Mount;
  /** Runs once it is open, and after each reload. If it throws, the old queries stay. */
  update(state: AppState): void | Promise<void>;
  /** Runs before the database closes. */
  stop?(): Promise<void>;
}

interface FeatureKind {
  isUsed(state: AppState, host: AppHost): boolean;
  /** Imports its code, so that a project which does not use it never loads it. */
  open(host: AppHost): Promise<Feature>;
}

/** Mounts answer in this order. */
const FEATURES: FeatureKind[] = [
  {
    isUsed: ({ config }) => hasJobs(config.settings),
    open: async (host) => (await import("./jobs/jobs.ts")).Jobs.open(host),
  },
  {
    isUsed: ({ queries }) => queries.values().some(({ entry }) => usesFiles(entry)),
    open: async (host) => new (await import("./files/files.ts")).Files(host),
  },
  {
    isUsed: ({ config, queries }, { router }) =>
      router !== undefined &&
      (config.settings.routes !== undefined ||
        queries.values().some(({ today }) => today.some(({ routes }) => routes))),
    open: async (host) => new (await import("./routes/routes.ts")).Routes(host),
  },
  {
    isUsed: ({ config }) => config.settings.server?.static !== undefined,
    open: async (host) => new (await import("./static/static-files.ts")).StaticFiles(host),
  },
];

/** Opens the features that a project uses, and keeps them in step with it. */
export class App {
  private readonly host: AppHost;
  private readonly open = new Map<FeatureKind, Feature>();

  constructor(host: AppHost) {
    this.host = host;
  }

  async update(state: AppState): Promise<void> {
    const { pipeline, router } = this.host;
    const used = FEATURES.filter((kind) => kind.isUsed(state, this.host));
    for (const kind of used) {
      const feature = this.open.get(kind) ?? (await kind.open(this.host));
      this.open.set(kind, feature);
      await feature.update(state);
    }
    pipeline.queries = state.queries;
    if (router) router.mounts = used.flatMap((kind) => this.open.get(kind)?.mount ?? []);
    for (const [kind, feature] of this.open) {
      if (used.includes(kind)) continue;
      this.open.delete(kind);
      await feature.stop?.();
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.open.values().map((feature) => feature.stop?.()));
  }
}
