import type { Analysing } from "../../database/analyser.ts";

export const analysing: Analysing = {};
