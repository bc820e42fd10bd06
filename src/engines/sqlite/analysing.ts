import type { Analysing } from "../../database/analyser.ts";
import { dialect } from "./dialect/dialect.ts";

export const analysing: Analysing = {
  dialect,
  async openAnalyser(options) {
    const { createAnalyser, openCatalog } = await import("./analysis/analyser.ts");
    return createAnalyser(await openCatalog(options));
  },
};
