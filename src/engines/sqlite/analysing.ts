import type { Analysing } from "../../database/analyser.ts";
import { dialect } from "./dialect/dialect.ts";

export const analysing = { dialect } as Analysing;
