import type { Engine } from "../../database/engine.ts";
import { analysing } from "./analysing.ts";
import { migrating } from "./migrating.ts";
import { serving } from "./serving.ts";

export const sqlite: Engine = {
  name: "sqlite",
  supports: new Set(),
  ...analysing,
  ...serving,
  ...migrating,
};
