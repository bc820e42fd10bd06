import type { Config } from "./config.ts";
import { listOf, type Settings } from "./config-schema.ts";
import { type Diagnostic, warningAt } from "./diagnostics.ts";

/** A setting that waits for an environment variable counts as set, since `check` runs without a server's secrets. */
function isSet({ settings, file }: Config, key: "jwksUrl" | "audience" | "issuer"): boolean {
  const resolved = listOf(settings.jwt?.[key]);
  const asWritten = (file.value((text) => text) as Settings).jwt?.[key];
  const values = resolved.length > 0 ? resolved : listOf(asWritten);
  return values.some((value) => value.trim() !== "");
}

/** Warns of a key set with neither an audience nor an issuer. Some providers sign for all customers with one set. */
export function checkJwtSettings(config: Config): Diagnostic[] {
  if (!isSet(config, "jwksUrl") || isSet(config, "audience") || isSet(config, "issuer")) return [];
  return [
    warningAt(
      config.file.spanAt(["jwt", "jwksUrl"]),
      "jwt-any-audience",
      "jwt.jwksUrl is set with no audience or issuer, so a token that those keys signed for any other app is accepted.",
      "Set jwt.audience and jwt.issuer to the values in your own app's tokens.",
    ),
  ];
}
