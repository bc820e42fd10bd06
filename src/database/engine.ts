import type { EngineName } from "../config/settings.ts";
import type { Analysing } from "./analyser.ts";
import type { Capability } from "./capabilities.ts";
import type { Serving } from "./driver.ts";
import type { Migrating } from "./migrator.ts";

/** All that the rest of Squeal knows of one kind of database. */
export interface Engine extends Analysing, Serving, Migrating {
  readonly name: EngineName;
  readonly supports: ReadonlySet<Capability>;
  /** For an engine that starts this binary again, with a hidden command, as its database. */
  readonly helperProcess?: { command: string; run(): Promise<number> };
}
