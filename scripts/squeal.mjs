#!/usr/bin/env node
import { prepareBinary } from "./binary.mjs";
import { handOver } from "./hand-over.mjs";

try {
  handOver(prepareBinary(), process.argv.slice(2));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exit(1);
}
