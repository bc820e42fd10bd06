// Bun.serve's two ways to serve files: a folder, and responses that are read once at start.
import { readdirSync, readFileSync } from "node:fs";

const inMemory = readdirSync("public").map((name) => [
  `/memory/${name}`,
  new Response(readFileSync(`public/${name}`)),
]);

Bun.serve({
  hostname: "127.0.0.1",
  development: false,
  routes: { "/folder/*": { dir: "public" }, ...Object.fromEntries(inMemory) },
});
