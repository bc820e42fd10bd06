import type { Describer } from "../describer.ts";
import type { Gaps } from "../schema/gaps.ts";
import type { Catalog } from "./catalog.ts";
import type { Dependencies } from "./dependencies.ts";

/** A database that has the project's schema, and all that has been fetched from it so far. */
export interface AnalysisSession {
  database: Describer;
  catalog: Catalog;
  dependencies: Dependencies;
  /** Set if the schema was loaded without some of its extensions. */
  gaps?: Gaps;
  /** What the schema files expected an administrator to have run. */
  setUp?: string[];
}
