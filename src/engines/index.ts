import type { Config } from "../config/config.ts";
import type { Engine } from "../database/engine.ts";
import { postgres } from "./postgres/engine.ts";

// This file is the only way into `engines/` from outside it.

export const ENGINES: Engine[] = [postgres];

/** The engine that a project uses. There is one so far, so the config has no say yet. */
export const findEngine = (_config: Config | undefined): Engine => postgres;
