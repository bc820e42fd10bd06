// Serves the example's page, and passes the rest on to `squeal serve`, as a reverse proxy does in
// production.
import { existsSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { BINARY } from "./compile.ts";
import { freePort } from "./free-port.ts";

interface Relay {
  upstream: WebSocket;
}

export interface Example {
  url: string;
  restartSqueal(): Promise<void>;
  stop(): Promise<void>;
}

async function startSqueal(directory: string, port: number): Promise<Bun.Subprocess> {
  const squeal = Bun.spawn([BINARY, "serve", "--port", String(port), "--host", "127.0.0.1"], {
    cwd: directory,
    stderr: "inherit",
  });
  const serving = Promise.withResolvers<void>();
  void squeal.exited.then(() => serving.reject(new Error("squeal serve stopped.")));
  void (async () => {
    for await (const text of squeal.stdout.pipeThrough(new TextDecoderStream())) {
      if (text.includes("Serving")) serving.resolve();
      if (text.includes('"level":"error"')) process.stderr.write(text);
    }
  })();
  await serving.promise;
  return squeal;
}

async function relaySocket(
  request: Request,
  server: Bun.Server<Relay>,
  target: string,
): Promise<Response | undefined> {
  const headers = Object.fromEntries(
    [...request.headers].filter(([name]) => /^(cookie|origin|host|sec-fetch-site)$/.test(name)),
  );
  const Socket = WebSocket as unknown as new (
    url: string,
    options: Bun.WebSocketOptions,
  ) => WebSocket;
  const upstream = new Socket(`ws://${target}/live`, { headers });
  const opened = await new Promise((settle) => {
    upstream.onopen = () => settle(true);
    upstream.onclose = () => settle(false);
  });
  return opened && server.upgrade(request, { data: { upstream } })
    ? undefined
    : new Response(null, { status: 502 });
}

export async function startExample(directory: string, port: number): Promise<Example> {
  const secrets = join(directory, ".env");
  if (!existsSync(secrets))
    writeFileSync(
      secrets,
      `SESSION_SECRET=${crypto.getRandomValues(new Uint8Array(32)).toHex()}\n`,
    );
  await Bun.$`${BINARY} generate`.cwd(directory);
  const { outputs } = await Bun.build({
    entrypoints: [join(directory, "app/index.html")],
    minify: true,
    define: { "process.env.NODE_ENV": '"production"' },
  });
  const page = new Map(
    outputs.map((file) => [file.path.endsWith(".html") ? "/" : `/${basename(file.path)}`, file]),
  );
  const squealPort = freePort();
  const target = `127.0.0.1:${squealPort}`;
  let squeal = await startSqueal(directory, squealPort);
  const stopSqueal = (): Promise<number> => {
    squeal.kill();
    return squeal.exited;
  };

  const server = Bun.serve<Relay>({
    port,
    hostname: "127.0.0.1",
    fetch(request, self) {
      const { pathname, search } = new URL(request.url);
      const file = page.get(pathname);
      if (file) return new Response(file);
      if (pathname === "/live" && request.headers.has("upgrade"))
        return relaySocket(request, self, target);
      const { method, headers, body } = request;
      return fetch(`http://${target}${pathname}${search}`, {
        method,
        headers,
        body,
        decompress: false,
      }).catch(() => new Response(null, { status: 502 }));
    },
    websocket: {
      open(socket) {
        socket.data.upstream.onmessage = ({ data }) => socket.send(data);
        socket.data.upstream.onclose = () => socket.close();
      },
      message: (socket, message) => socket.data.upstream.send(String(message)),
      close: (socket) => socket.data.upstream.close(),
    },
  });

  return {
    url: server.url.origin,
    async restartSqueal() {
      await stopSqueal();
      squeal = await startSqueal(directory, squealPort);
    },
    async stop() {
      void server.stop(true);
      await stopSqueal();
    },
  };
}
