import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { PGlite } from "@electric-sql/pglite";
import manifest from "../package.json";
import { joinModules } from "./join-client.ts";

export const ROOT = join(import.meta.dir, "..");
export const BINARY = join(ROOT, "dist", process.platform === "win32" ? "squeal.exe" : "squeal");
const ASSETS = join(ROOT, "dist", "assets");

const distOf = (name: string): string => dirname(Bun.resolveSync(name, ROOT));

/** Writes in another folder first, since two first runs of `npx squeal` may build at once. */
async function atomically(
  path: string,
  write: (temporary: string) => Promise<unknown>,
): Promise<void> {
  const scratch = join(ROOT, "dist", `building-${process.pid}`);
  await write(join(scratch, basename(path)));
  mkdirSync(dirname(path), { recursive: true });
  renameSync(join(scratch, basename(path)), path);
  rmSync(scratch, { recursive: true });
}

/** A database fresh from initdb. Starting from it takes a quarter of the time. */
async function emptyDatabase(): Promise<string> {
  const path = join(ROOT, "dist", `empty-${manifest.dependencies["@electric-sql/pglite"]}.tar.zst`);
  if (existsSync(path)) return path;
  const database = await PGlite.create();
  const tar = await (await database.dumpDataDir("none")).bytes();
  await database.close();
  process.exitCode = 0;
  await atomically(path, (temporary) =>
    Bun.write(temporary, Bun.zstdCompressSync(tar, { level: 9 })),
  );
  return path;
}

/** One engine's squeal.server.ts, with the server's own code for values in place of its import. */
async function serverRuntime(engine: string): Promise<string> {
  const { outputs } = await Bun.build({
    entrypoints: [join(ROOT, "src/runtime", engine, "index.ts")],
    target: "node",
    packages: "external",
    external: ["*/squeal.client.ts"],
    root: ROOT,
  });
  const bundle = (await (outputs[0] as Bun.BuildArtifact).text())
    .replace(/^export \{[^}]*\};\n/m, "")
    .replace(/^\/\/ .*\.ts\n/gm, "");
  const read = (name: string): string =>
    readFileSync(join(ROOT, "templates/server", `${name}.ts`), "utf8");
  const own = read(engine)
    .replace(/^import .* from "\..*\n/gm, "")
    .replace(/^\/\*\*.*\ndeclare .*\n\n/gm, "");
  return [read("common"), own, bundle]
    .join("\n")
    .replace(/"[^"]*\/squeal\.client\.ts"/g, '"./squeal.client.ts"');
}

/** Turns each folder that `init` copies whole into one JSON file, of paths and their text. */
async function packStarters(): Promise<void> {
  const groups = ["apps", "engines"].flatMap((group) =>
    readdirSync(join(ROOT, "templates", group)).map((name) => `${group}/${name}`),
  );
  for (const name of ["project", ...groups]) {
    const cwd = join(ASSETS, "templates", name);
    const paths = [...new Bun.Glob("**").scanSync({ cwd, dot: true })].sort();
    const files = paths.map((path) => [
      path.replaceAll("\\", "/"),
      readFileSync(join(cwd, path), "utf8"),
    ]);
    await Bun.write(`${cwd}.json`, JSON.stringify(Object.fromEntries(files)));
    rmSync(cwd, { recursive: true });
  }
}

/** The plugins and the `squeal` command, each as one file that finds an installed binary. */
async function bundleTools(): Promise<void> {
  const folder = join(ASSETS, "templates/tools");
  const entries = { vite: "vite/index.js", next: "next/index.js", squeal: "scripts/squeal.mjs" };
  const useInstalledBinary: Bun.BunPlugin = {
    name: "installed binary",
    setup: (builder) =>
      void builder.onResolve({ filter: /\/binary\.mjs$/ }, () => ({
        path: join(ROOT, "scripts/installed-binary.mjs"),
      })),
  };
  for (const [name, entry] of Object.entries(entries)) {
    const { outputs } = await Bun.build({
      entrypoints: [join(ROOT, entry)],
      target: "node",
      packages: "external",
      plugins: [useInstalledBinary],
    });
    // The bundler's comments name each source from the working directory, which varies.
    const code = (await (outputs[0] as Bun.BuildArtifact).text()).replace(/^\/\/ .*js\n/gm, "");
    await Bun.write(join(folder, `${name}.mjs`), code);
  }
  for (const name of ["vite", "next"])
    cpSync(join(ROOT, name, "index.d.ts"), join(folder, `${name}.d.mts`));
}

/** Gathers all that the binary embeds. */
export async function gatherAssets(): Promise<void> {
  const postgres = join(ASSETS, "postgres");
  const pglite = distOf("@electric-sql/pglite");
  mkdirSync(join(postgres, "extensions"), { recursive: true });
  cpSync(await emptyDatabase(), join(postgres, "empty.tar.zst"));
  for (const name of ["pglite.wasm", "pglite.data"])
    cpSync(join(pglite, name), join(postgres, name));
  for (const directory of [pglite, distOf("@electric-sql/pglite-pgvector")]) {
    const bundles = readdirSync(directory).filter((name) => name.endsWith(".tar.gz"));
    for (const name of bundles) cpSync(join(directory, name), join(postgres, "extensions", name));
  }
  const parser = join(distOf("syntaqlite"), "../wasm");
  for (const name of ["syntaqlite-runtime.js", "syntaqlite-runtime.wasm", "syntaqlite-sqlite.wasm"])
    cpSync(join(parser, name), join(ASSETS, "sqlite", name));
  rmSync(join(ASSETS, "templates"), { recursive: true, force: true });
  cpSync(join(ROOT, "templates"), join(ASSETS, "templates"), { recursive: true });
  rmSync(join(ASSETS, "templates/client"), { recursive: true });
  const client = "templates/squeal.client.ts";
  await Bun.write(join(ASSETS, client), joinModules(join(ROOT, client)));
  for (const { name } of readdirSync(join(ROOT, "src/runtime"), { withFileTypes: true }).filter(
    (entry) => entry.isDirectory(),
  ))
    await Bun.write(join(ASSETS, `templates/server/${name}.ts`), await serverRuntime(name));
  await packStarters();
  await bundleTools();
  const [page, outdir] = [join(ROOT, "src/tools/dev/page"), join(ASSETS, "console")];
  await Bun.build({ entrypoints: [join(page, "page.ts")], outdir, minify: true });
  for (const name of ["index.html", "page.css", "sections.css"])
    cpSync(join(page, name), join(outdir, name));
}

/** Changes with anything that could change an analysis, so that no build trusts another's cache. */
function digestOfSource(): string {
  const hasher = new Bun.CryptoHasher("sha256");
  const names = [...new Bun.Glob("{src,templates,vite,next}/**").scanSync(ROOT)].sort();
  for (const name of ["package.json", ...names])
    hasher.update(name).update(readFileSync(join(ROOT, name)));
  return hasher.digest("hex");
}

/** For another platform, pass its target and its Bun executable. */
export async function compile(
  outfile: string,
  platform: Pick<Bun.CompileBuildOptions, "target" | "executablePath"> = {},
): Promise<void> {
  // An asset is embedded under the path that it is given by.
  process.chdir(dirname(ASSETS));
  await atomically(outfile, (temporary) =>
    Bun.build({
      entrypoints: [join(ROOT, "src/cli/main.ts")],
      format: "esm",
      splitting: true,
      bytecode: true,
      minify: { whitespace: true, syntax: true },
      define: { SQUEAL_BUILD: JSON.stringify(digestOfSource()) },
      sourcemap: "inline",
      compile: {
        ...platform,
        outfile: temporary,
        assets: ["./assets"],
        // A project's bunfig.toml could preload code, and Squeal reads .env itself, from beside the
        // config.
        autoloadBunfig: false,
        autoloadDotenv: false,
        // Scopes import the project's packages, perhaps through its path aliases.
        autoloadPackageJson: true,
        autoloadTsconfig: true,
        // Without this, Bun would download a package that a scope imports and the project lacks.
        execArgv: ["--no-install"],
      },
    }),
  );
  process.chdir(ROOT);
}

export async function build(): Promise<void> {
  await gatherAssets();
  await compile(BINARY);
}
