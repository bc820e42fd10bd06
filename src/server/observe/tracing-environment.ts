import type { Settings } from "../../config/settings.ts";
import type { Log } from "../log.ts";

/** A standard OpenTelemetry variable. An empty one counts as unset. */
export const readVariable = (name: string): string | undefined =>
  process.env[name]?.trim() || undefined;

/**
 * The names in a variable that lists some, without `none`. Any that is not `supported` is warned
 * of.
 */
export function readNames(variable: string, supported: string[], log: Log): string[] | undefined {
  const names = readVariable(variable)
    ?.toLowerCase()
    .split(",")
    .map((name) => name.trim());
  const wanted = names?.filter((name) => name !== "" && name !== "none");
  for (const name of wanted ?? []) {
    if (!supported.includes(name))
      log.notice(
        `${variable} names "${name}", which is ignored. Squeal has ${supported.join(" and ")}.`,
        "warn",
      );
  }
  return wanted?.filter((name) => supported.includes(name));
}

/** Decided apart from `tracing.ts`, so that a server without tracing never loads the SDK. */
export function isTracingOn({ tracing }: Settings, log: Log): boolean {
  if (readVariable("OTEL_SDK_DISABLED")?.toLowerCase() === "true") return false;
  const exporters = readNames("OTEL_TRACES_EXPORTER", ["otlp"], log);
  if (exporters) return exporters.length > 0;
  const endpoint =
    readVariable("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") ??
    readVariable("OTEL_EXPORTER_OTLP_ENDPOINT");
  return tracing !== undefined || endpoint !== undefined;
}
