import { join } from "node:path";
import { build, ROOT } from "./compile.ts";
import { startExample } from "./example.ts";
import { freePort } from "./free-port.ts";

const USUAL_PORT = 3000;

console.log("Building Squeal and the example…");
await build();
const example = await startExample(
  join(ROOT, "fixtures/example"),
  Number(process.env.PORT) || freePort(USUAL_PORT),
);
console.log(
  `\nThe example is running at ${example.url}\nSign in as otter, heron or admin, with the password squeal. Ctrl-C stops it.`,
);
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
  process.once(signal, () => example.stop().then(() => process.exit(0)));
