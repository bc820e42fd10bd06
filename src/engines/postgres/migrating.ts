import type { Migrating } from "../../database/migrator.ts";
import { findDoubts } from "./schema/doubts.ts";
import { prepareSchemaFile, warnOfOddSpaces } from "./schema/prepare.ts";
import { splitScript } from "./schema/script.ts";

export const migrating: Migrating = {
  scripts: {
    prepare: prepareSchemaFile,
    split: splitScript,
    findDoubts,
    warnIfApplied: warnOfOddSpaces,
  },
};
