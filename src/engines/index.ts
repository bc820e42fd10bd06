import type { Config } from "../config/config.ts";
import type { Engine } from "../database/engine.ts";
import { postgres } from "./postgres/engine.ts";

/** The engine that a project uses. This file is the only way into `engines/` from outside it. */
export const findEngine = (_config: Config): Engine => postgres;
