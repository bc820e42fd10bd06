import type { Analysing } from "../../database/analyser.ts";
import { dialect } from "./dialect/dialect.ts";

export const analysing: Analysing = {
  dialect,
  async openAnalyser(options) {
    const { openAnalyser } = await import("./analysis/analyser.ts");
    return openAnalyser(options);
  },
  async findMissingExtensions(schema) {
    const { findMissingExtensions } = await import("./analysis/missing-extensions.ts");
    return findMissingExtensions(schema);
  },
};
