import { type Diagnostic, warningAt } from "../base/diagnostics.ts";
import type { Config } from "./config.ts";
import { foreignTokenWarning } from "./jwt-warning.ts";
import { type Settings, toList } from "./settings.ts";

/**
 * A setting that waits for an environment variable counts as set, since `check` runs without a
 * server's secrets.
 */
function valuesOf({ settings, file }: Config, key: "jwksUrl" | "audience" | "issuer"): string[] {
  const resolved = toList(settings.jwt?.[key]);
  const asWritten = (file.value((text) => text) as Settings).jwt?.[key];
  return (resolved.length > 0 ? resolved : toList(asWritten)).filter(
    (value) => value.trim() !== "",
  );
}

/** Warns of settings that accept tokens which were issued for another app. */
export function checkJwtSettings(config: Config): Diagnostic[] {
  const message = foreignTokenWarning({
    jwksUrl: valuesOf(config, "jwksUrl")[0],
    audience: valuesOf(config, "audience"),
    issuer: valuesOf(config, "issuer"),
  });
  const hint = "Set jwt.audience and jwt.issuer to the values in your own app's tokens.";
  return message
    ? [warningAt(config.file.spanAt(["jwt", "jwksUrl"]), "jwt-any-audience", message, hint)]
    : [];
}
