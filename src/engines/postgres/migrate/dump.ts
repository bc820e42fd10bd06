import { Failure } from "../../../base/diagnostics.ts";
import { DatabaseAddress } from "../address/address.ts";
import { JOB_SCHEMA } from "../jobs/schema.ts";

const OPTIONS = [
  "--schema-only",
  "--no-owner",
  "--no-password",
  "--encoding=UTF8",
  "--exclude-schema=squeal",
  `--exclude-schema=${JOB_SCHEMA}`,
];

export function dumpSchema(
  address: string,
  existing: { shownPath: string; text: string } | undefined,
): string {
  if (!Bun.which("pg_dump"))
    throw new Failure("pull needs pg_dump on the PATH, at least as new as the server.");
  if (existing && !existing.text.includes("PostgreSQL database dump"))
    throw new Failure(`${existing.shownPath} was not written by pull. Move it, or pass --out.`);
  const { connectionString, env } = new DatabaseAddress(address).forLibpq();
  const command = ["pg_dump", ...OPTIONS, `--dbname=${connectionString}`];
  const { success, stdout, stderr } = Bun.spawnSync(command, { env });
  if (!success) throw new Failure(stderr.toString().trim());
  // The key on these lines is new in every dump, and would make every pull a change.
  return stdout.toString().replace(/^\\(un)?restrict \w+\r?\n/gm, "");
}
