import { chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { UNPRIVILEGED } from "../../scripts/postgres-server.ts";
import { POSTGRES } from "./postgres.ts";
import { program } from "./programs.ts";
import { Project } from "./project.ts";

/** Where a session has landed, and as whom. */
const WHO = `concat_ws('|', current_setting('cluster_name'), coalesce(host(inet_server_addr()), 'socket'), session_user,
  current_database(), current_setting('work_mem'), current_setting('search_path'),
  (SELECT concat(version, client_dn) FROM pg_stat_ssl WHERE pid = pg_backend_pid()))`;

export const REFUSED = "refused";

/** Gives a test's server one of its files, such as a key or pg_hba.conf. */
export function giveFile(server, name, text) {
  writeFileSync(join(server.directory, name), text, { mode: 0o600 });
  if (UNPRIVILEGED) chownSync(join(server.directory, name), UNPRIVILEGED.uid, UNPRIVILEGED.gid);
}

/**
 * Connects with one string and one environment through psql, `serve` and `migrate`, which use three
 * drivers.
 */
export class Clients {
  static async create() {
    const project = await Project.generated({
      "schema.sql": "",
      "q.squeal": `-- name: who :one :pluck\nSELECT ${WHO};`,
    });
    project.write({ "schema.sql": `DO $$ BEGIN RAISE EXCEPTION '<%>', ${WHO}; END $$;` });
    project.configure({ server: { connectionString: `\${TARGET}` } });
    return Object.assign(new Clients(), { project });
  }

  async psql(text, env) {
    const command = [join(program(POSTGRES), "psql"), "-XAtw", "-d", text, "-c", `SELECT ${WHO}`];
    const { code, stdout } = await this.project.exec(command, {
      env: { HOME: this.project.directory, ...env },
    });
    return code === 0 ? stdout.trim() : REFUSED;
  }

  async serve(text, env) {
    const options = { env: { HOME: this.project.directory, TARGET: text, ...env } };
    const server = await this.project.serve(options).catch(() => undefined);
    const answer = await server?.call("who");
    await server?.stop("SIGKILL");
    return !answer || answer.status === 503 ? REFUSED : (answer.data ?? answer.text);
  }

  async migrate(text, env) {
    const options = { env: { HOME: this.project.directory, ...env } };
    const { output } = await this.project.run(["migrate", "--database", text], options);
    return /<(\w+\|.*)>/.exec(output)?.[1] ?? REFUSED;
  }

  async all(text, env = {}) {
    const [psql, serve, migrate] = await Promise.all([
      this.psql(text, env),
      this.serve(text, env),
      this.migrate(text, env),
    ]);
    return { psql, serve, migrate };
  }
}
