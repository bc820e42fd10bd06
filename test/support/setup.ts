import { afterAll } from "bun:test";
import { cleanUpEverything } from "./cleanup.ts";

afterAll(cleanUpEverything);
