import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { atEnd } from "./cleanup.ts";
import { program } from "./programs.ts";
import { Running, until } from "./project.ts";

function freePort() {
  const listener = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  const { port } = listener;
  listener.stop(true);
  return port;
}

/** The least that nginx needs to pass a WebSocket on. It still replaces Host. */
export const UPGRADE = `
  proxy_http_version 1.1;
  proxy_set_header Upgrade $http_upgrade;
  proxy_set_header Connection "upgrade";`;

/**
 * Starts nginx on a loopback port, with `locations` in its one server block and every other setting
 * at its default.
 */
export async function startNginx(locations) {
  const folder = mkdtempSync(join(tmpdir(), "squeal-nginx-"));
  const port = freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${name};`,
  );
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; master_process off; pid nginx.pid; error_log stderr;
    events {}
    http {
      access_log off;
      ${temporary.join("\n")}
      server {
        listen 127.0.0.1:${port};
        location = /nginx-ready { return 204; }
        ${locations}
      }
    }`,
  );
  const nginx = new Running([program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  const url = `http://127.0.0.1:${port}`;
  await until(() => {
    if (nginx.process.exitCode !== null) throw new Error(`nginx did not start:\n${nginx.output}`);
    return fetch(`${url}/nginx-ready`).catch(() => undefined);
  }, "nginx");
  return Object.assign(nginx, { url, port });
}
