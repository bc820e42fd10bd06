import type { Analysing } from "./analyser.ts";
import type { Serving } from "./driver.ts";
import type { Migrating } from "./migrator.ts";

/** All that the rest of Squeal knows of one kind of database. */
export interface Engine extends Analysing, Serving, Migrating {
  readonly name: string;
}
