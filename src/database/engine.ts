import type { EngineName } from "../config/settings.ts";
import type { Analysing } from "./analyser.ts";
import type { Serving } from "./driver.ts";
import type { Migrating } from "./migrator.ts";

/** What only some databases can do. On any other, a project that asks for it fails `generate`. */
export const CAPABILITIES = {
  roles: "Roles and row-level security",
  replicas: "Replicas",
  jobs: "Background jobs and schedules",
  libraryPool: "`pool`, for libraries that want node-postgres",
  listenConnection: "A second connection string, past a pooler",
} as const;

export type Capability = keyof typeof CAPABILITIES;

/** All that the rest of Squeal knows of one kind of database. */
export interface Engine extends Analysing, Serving, Migrating {
  readonly name: EngineName;
  readonly supports: ReadonlySet<Capability>;
  /** For an engine that starts this binary again, with a hidden command, as its database. */
  readonly helperProcess?: { command: string; run(): Promise<number> };
}
