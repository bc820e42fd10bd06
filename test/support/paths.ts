import { freePort } from "../../scripts/free-port.ts";

export const withMetrics = (settings = {}) => ({ ...settings, adminPort: freePort() });

/** How many statements have taken each quick path, on a server that was started `withMetrics`. */
export async function countPaths(server) {
  const [, url] = await server.waitFor(/Metrics are at ([^"\s]+)/);
  const text = await (await fetch(url)).text();
  const lines = text.matchAll(/^squeal_quick_statements_total\{path="(\w+)"\} (\d+)/gm);
  return Object.fromEntries([...lines].map(([, path, count]) => [path, Number(count)]));
}
