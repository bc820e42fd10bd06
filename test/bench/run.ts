// npm run bench [servers | sqlite | routes | sign-in | static | files | functions | tools | editor | limits | soak]. Run it on an otherwise idle
// Linux machine.
import { build } from "../../scripts/compile.ts";
import { cleanUpEverything } from "../support/cleanup.ts";

const SUITES = [
  "servers",
  "sqlite",
  "routes",
  "sign-in",
  "static",
  "files",
  "functions",
  "tools",
  "editor",
  "limits",
  "soak",
];
const [suite = "servers"] = process.argv.slice(2);
if (!SUITES.includes(suite)) throw new Error(`The suites are ${SUITES.join(", ")}.`);
await build();
try {
  await (await import(`./${suite}.ts`)).default();
} finally {
  await cleanUpEverything();
}
process.exit(0);
