import { Failure } from "../base/diagnostics.ts";
import { listCodeFiles } from "../config/code-files.ts";
import type { Config } from "../config/config.ts";
import { toList } from "../config/settings.ts";
import type { Pipeline } from "../server/pipeline.ts";

/**
 * Tells of what the server's login cannot do, and the embedded database's could. With `isStrict`, a
 * role that it cannot take is an error.
 */
export async function checkAccess(
  config: Config,
  { driver, log }: Pipeline,
  isStrict: boolean,
): Promise<void> {
  const { jwt } = config.settings;
  const roles = [...new Set([...toList(jwt?.roles), ...toList(jwt?.anonymousRole)])];
  const runsAsLogin = listCodeFiles(config).some(({ kind }) => kind !== "scope");
  if (roles.length === 0 && !runsAsLogin) return;
  const { missingRoles = [], closedTables = [] } = (await driver.describeAccess?.(roles)) ?? {};
  if (runsAsLogin && closedTables.length > 0) {
    const tables = closedTables.join(", ");
    const remedy = "If they use those tables, add a policy for the server's login.";
    log.notice(
      `Row-level security hides every row of ${tables} from jobs and route files. ${remedy}`,
      "warn",
    );
  }
  if (missingRoles.length === 0) return;
  const message = `The server's login cannot take the role ${missingRoles.join(", ")}, which jwt names. Grant it that role.`;
  if (isStrict) throw new Failure(message);
  log.notice(message, "warn");
}
