import type { Config } from "../config/config.ts";
import type { Analyser } from "../database/analyser.ts";

/** What compiling a query takes: the project's settings, and a database to ask. */
export interface Compiler {
  analyser: Analyser;
  config: Config;
}
