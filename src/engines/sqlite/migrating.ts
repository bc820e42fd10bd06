import type { Migrating } from "../../database/migrator.ts";

export const migrating = {} as Migrating;
