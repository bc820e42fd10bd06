import { join } from "node:path";
import { build, ROOT } from "./compile.ts";
import { buildExample, serveExample } from "./example.ts";
import { freePort } from "./free-port.ts";

const USUAL_PORT = 3000;
const DIRECTORY = join(ROOT, "fixtures/example");

console.log("Building Squeal and the example…");
await build();
await buildExample(DIRECTORY);
const example = await serveExample(DIRECTORY, Number(process.env.PORT) || freePort(USUAL_PORT));
console.log(`
Conduit is running at ${example.url}, with its REST API below /api
Sign in as otter@example.com, with the password riverbank. Ctrl-C stops it.`);
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, example.stop);
process.exit(await example.exited);
