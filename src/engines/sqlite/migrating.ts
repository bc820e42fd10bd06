import type { Migrating } from "../../database/migrator.ts";
import { scripts } from "./schema/script.ts";

export const migrating = { scripts } as Migrating;
