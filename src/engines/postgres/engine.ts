import type { Engine } from "../../database/engine.ts";
import { analysing } from "./analysing.ts";
import { migrating } from "./migrating.ts";
import { serving } from "./serving.ts";

export const postgres: Engine = { name: "postgres", ...analysing, ...serving, ...migrating };
