import { relative } from "node:path";
import { BINARY, build, ROOT } from "./compile.ts";

await build();
console.log(`Built ${relative(ROOT, BINARY)}`);
