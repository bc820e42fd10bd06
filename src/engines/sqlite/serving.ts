import type { Serving } from "../../database/driver.ts";

export const serving = {} as Serving;
