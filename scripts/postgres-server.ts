import { appendFileSync, chownSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "./free-port.ts";

/** Postgres refuses to run as root. */
export const UNPRIVILEGED = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;

/** A throwaway Postgres on a free loopback port. */
export class PostgresServer {
  readonly bin: string;
  readonly port = freePort();
  readonly directory = mkdtempSync(join(tmpdir(), "squeal-postgres-"));
  readonly url = `postgres://postgres@127.0.0.1:${this.port}/postgres`;

  /** With `primary`, it is a streaming replica of that server. */
  constructor(bin: string, settings: Record<string, string> = {}, primary?: PostgresServer) {
    this.bin = bin;
    if (UNPRIVILEGED) chownSync(this.directory, UNPRIVILEGED.uid, UNPRIVILEGED.gid);
    if (primary)
      this.run("pg_basebackup", "-d", primary.url, "-D", this.directory, "-R", "-N", "-c", "fast");
    else
      this.run(
        "initdb",
        "-D",
        this.directory,
        "-U",
        "postgres",
        "-A",
        "trust",
        "-E",
        "UTF8",
        "--locale=C",
        "-N",
      );
    const all = {
      port: this.port,
      listen_addresses: "127.0.0.1",
      unix_socket_directories: "",
      fsync: "off",
      ...settings,
    };
    appendFileSync(
      join(this.directory, "postgresql.conf"),
      Object.entries(all)
        .map(([name, value]) => `${name} = '${value}'\n`)
        .join(""),
    );
  }

  private run(program: string, ...args: string[]): void {
    const { success, stderr } = Bun.spawnSync([join(this.bin, program), ...args], {
      ...UNPRIVILEGED,
      cwd: tmpdir(),
      stdout: "ignore",
    });
    if (!success) throw new Error(`${program} failed: ${stderr}`);
  }

  get log(): string {
    return readFileSync(join(this.directory, "server.log"), "utf8");
  }

  start(): this {
    this.run(
      "pg_ctl",
      "start",
      "-w",
      "-D",
      this.directory,
      "-l",
      join(this.directory, "server.log"),
    );
    return this;
  }

  /** "immediate" is a crash: the next start recovers from the write-ahead log. */
  stop(mode: "fast" | "immediate" = "immediate"): void {
    this.run("pg_ctl", "stop", "-w", "-D", this.directory, "-m", mode);
  }

  destroy(): void {
    if (Bun.file(join(this.directory, "postmaster.pid")).size > 0) this.stop();
    rmSync(this.directory, { recursive: true, force: true });
  }
}
