import { describe } from "bun:test";
import { PROGRAMS } from "../../scripts/programs.ts";

const found = JSON.parse(process.env.SQUEAL_TEST_PROGRAMS ?? "null");

export const program = (name) => (found ? found[name] : PROGRAMS[name]());

/** A suite that is skipped where a program is missing. */
export const describeWith = (...names) => describe.skipIf(!names.every(program));
