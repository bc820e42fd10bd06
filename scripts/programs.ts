// Finds the programs that tests need, and installs them where that is possible.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
} from "node:fs";
import { dirname, join } from "node:path";

const isRoot = process.getuid?.() === 0;

/** Root runs Postgres as another user, who may not be able to read the checkout. */
const TOOLS = isRoot ? "/opt/squeal-test-tools" : join(import.meta.dir, "..", ".tools");

const succeeds = (...command: string[]): boolean =>
  Bun.spawnSync(command, {
    stdout: "ignore",
    stderr: "inherit",
    env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
  }).success;

export function fromConda(
  folder: string,
  program: string,
  ...packages: string[]
): string | undefined {
  const path = join(TOOLS, folder, "bin", program);
  if (!existsSync(path) && Bun.which("micromamba")) {
    console.log(`Installing ${packages.join(", ")} from conda-forge…`);
    succeeds(
      "micromamba",
      "create",
      "-y",
      "-q",
      "-p",
      join(TOOLS, folder),
      "-c",
      "conda-forge",
      "--override-channels",
      ...packages,
    );
  }
  return existsSync(path) ? path : undefined;
}

export function fromDebian(
  find: () => string | undefined,
  debianPackage: string,
): string | undefined {
  if (find() || !isRoot || !Bun.which("apt-get")) return find();
  console.log(`Installing ${debianPackage} with apt-get…`);
  succeeds("apt-get", "update", "-qq");
  succeeds("apt-get", "install", "-y", "-qq", "--no-install-recommends", debianPackage);
  return find();
}

/**
 * For a program that needs no libraries, from a package that would start a service if it were
 * installed.
 */
function unpackedFromDebian(debianPackage: string, path: string): string | undefined {
  const folder = join(TOOLS, debianPackage);
  if (!existsSync(join(folder, path)) && Bun.which("apt-get")) {
    mkdirSync(folder, { recursive: true });
    if (isRoot) succeeds("apt-get", "update", "-qq");
    succeeds(
      "sh",
      "-c",
      'cd "$1" && apt-get download -qq "$2" && dpkg -x ./*.deb .',
      "sh",
      folder,
      debianPackage,
    );
  }
  return existsSync(join(folder, path)) ? join(folder, path) : undefined;
}

/**
 * The node_modules of a folder with a lock file, kept out of the checkout's own because of their
 * size.
 */
function fromNpm(source: string): string | undefined {
  const from = join(import.meta.dir, "..", source);
  const folder = join(
    TOOLS,
    `npm-${Bun.SHA256.hash(readFileSync(join(from, "package-lock.json")), "hex").slice(0, 12)}`,
  );
  if (!existsSync(folder) && Bun.which("npm")) {
    console.log(`Installing the packages of ${source} with npm…`);
    const unfinished = `${folder}.${process.pid}`;
    cpSync(from, unfinished, { recursive: true });
    if (succeeds("npm", "ci", "--prefix", unfinished) && !existsSync(folder))
      renameSync(unfinished, folder);
    rmSync(unfinished, { recursive: true, force: true });
  }
  return existsSync(folder) ? join(folder, "node_modules") : undefined;
}

const onPath = (...names: string[]): string | undefined =>
  names.map((name) => Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin` })).find(Boolean) ??
  undefined;

function systemPostgres(): string | undefined {
  const debian = "/usr/lib/postgresql";
  const versions = existsSync(debian)
    ? readdirSync(debian).filter((version) => Number(version) >= 14)
    : [];
  return (
    versions.map((version) => join(debian, version, "bin", "initdb")).findLast(existsSync) ??
    onPath("initdb")
  );
}

const binOf = (program: string | undefined): string | undefined => program && dirname(program);

/**
 * The binary of a released commit, built from the repository's history with that commit's own
 * packages.
 */
function fromHistory(commit: string): string | undefined {
  const [root, folder] = [join(import.meta.dir, ".."), join(TOOLS, `squeal-${commit}`)];
  if (!existsSync(join(folder, "squeal")) && Bun.which("git") && Bun.which("npm")) {
    console.log(`Building Squeal as it was at ${commit}…`);
    const source = join(folder, `source-${process.pid}`);
    mkdirSync(source, { recursive: true });
    const steps =
      'git -C "$1" archive -o "$3/all.tar" "$2" && cd "$3" && tar -xf all.tar && npm ci && npm run build';
    if (succeeds("sh", "-c", steps, "sh", root, commit, source))
      renameSync(join(source, "dist", "squeal"), join(folder, "squeal"));
    rmSync(source, { recursive: true, force: true });
  }
  return existsSync(join(folder, "squeal")) ? join(folder, "squeal") : undefined;
}

/** Each program, by the name under which tests ask for it. For Postgres, its bin folder. */
export const PROGRAMS = {
  postgres: () =>
    binOf(
      fromConda("postgres-18", "initdb", "postgresql=18") ??
        fromDebian(systemPostgres, "postgresql"),
    ),
  postgres14: () => binOf(fromConda("postgres-14", "initdb", "postgresql=14")),
  chromium: () =>
    process.env.CHROMIUM ??
    fromDebian(() => onPath("chromium", "chromium-browser", "google-chrome"), "chromium"),
  python: () => binOf(fromConda("python", "mypy", "python=3.11", "psycopg", "mypy")),
  node: () => fromConda("node", "node", "nodejs=24"),
  deno: () => fromConda("deno", "deno", "deno"),
  frameworks: () => fromNpm("test/frameworks/packages"),
  git: () => fromDebian(() => onPath("git"), "git"),
  pgbouncer: () => fromDebian(() => onPath("pgbouncer"), "pgbouncer"),
  haproxy: () => fromDebian(() => onPath("haproxy"), "haproxy"),
  nginx: () => onPath("nginx") ?? unpackedFromDebian("nginx", "usr/sbin/nginx"),
  valkey: () =>
    fromConda("valkey", "valkey-server", "valkey-server") ??
    fromDebian(() => onPath("valkey-server", "redis-server"), "redis-server"),
  mailpit: () => fromConda("mailpit", "mailpit", "mailpit"),
  seaweedfs: () => fromConda("seaweedfs", "weed", "seaweedfs"),
  promtool: () => onPath("promtool") ?? unpackedFromDebian("prometheus", "usr/bin/promtool"),
  firstRelease: () => fromHistory("9f55533"),
  openssl: () => fromDebian(() => onPath("openssl"), "openssl"),
} satisfies Record<string, () => string | undefined>;

export type Program = keyof typeof PROGRAMS;
