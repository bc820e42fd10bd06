// Builds the example's page, and serves it with its queries from one `squeal serve`.
import { existsSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BINARY } from "./compile.ts";

export interface Example {
  url: string;
  /** The server's exit code, once it has stopped. */
  exited: Promise<number>;
  stop(): Promise<number>;
}

function writeSecret(directory: string): void {
  const path = join(directory, ".env");
  const secret = crypto.getRandomValues(new Uint8Array(32)).toHex();
  if (!existsSync(path)) writeFileSync(path, `SESSION_SECRET=${secret}\n`, { mode: 0o600 });
}

/** An older checkout ran a notes app in this folder, and Conduit cannot use its database. */
async function setAsideNotesData(directory: string): Promise<void> {
  const data = join(directory, ".squeal/data");
  if (!existsSync(data)) return;
  const { stdout, stderr } = await Bun.$`${BINARY} migrate status`.cwd(directory).nothrow().quiet();
  if (!`${stdout}${stderr}`.includes("0001_notes.sql")) return;
  let kept = `${data}-notes`;
  for (let copy = 2; existsSync(kept); copy++) kept = `${data}-notes-${copy}`;
  renameSync(data, kept);
  console.log(`The data of the earlier notes example is kept in ${kept}`);
}

export async function buildExample(directory: string): Promise<void> {
  writeSecret(directory);
  await setAsideNotesData(directory);
  await Bun.$`${BINARY} generate`.cwd(directory);
  const outdir = join(directory, "dist");
  rmSync(outdir, { recursive: true, force: true });
  await Bun.build({
    entrypoints: [join(directory, "app/index.html")],
    outdir,
    // A page such as /article/x must find its script too.
    publicPath: "/",
    minify: true,
    define: { "process.env.NODE_ENV": '"production"' },
  });
}

export async function serveExample(directory: string, port: number): Promise<Example> {
  const squeal = Bun.spawn(
    [BINARY, "serve", "--seed", "--port", String(port), "--host", "127.0.0.1"],
    { cwd: directory, stderr: "inherit" },
  );
  const serving = Promise.withResolvers<string>();
  void squeal.exited.then(() => serving.reject(new Error("squeal serve stopped.")));
  void (async () => {
    for await (const text of squeal.stdout.pipeThrough(new TextDecoderStream())) {
      const url = /Serving .* at (http:[^"\s]+)/.exec(text)?.[1];
      if (url) serving.resolve(url);
      if (text.includes('"level":"error"')) process.stderr.write(text);
    }
  })();
  return {
    url: await serving.promise,
    exited: squeal.exited,
    stop() {
      squeal.kill();
      return squeal.exited;
    },
  };
}
