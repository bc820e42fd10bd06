import type { Dialect } from "../language/dialect.ts";

export interface Analysing {
  dialect: Dialect;
}
