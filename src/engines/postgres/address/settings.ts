import { quoteLiteral } from "../sql.ts";

/** What a connection string sets in each session. */
export interface StartupSettings {
  /** By lower-case name. */
  settings: Map<string, string>;
  /** The rest of `options`, such as the `endpoint=…` by which a provider's proxy routes. */
  otherOptions: string;
}

/** Takes the `-c name=value` and `--name=value` out of libpq's `options`. */
export function parseOptions(options: string): StartupSettings {
  const settings = new Map<string, string>();
  const others: string[] = [];
  for (const [argument] of options.matchAll(/(?:-c\s+)?(?:[^\s\\]|\\.)+/gs)) {
    const [, name, value = ""] = /^(?:-c\s*|--)([^=]+)=(.*)$/s.exec(argument) ?? [];
    if (name) settings.set(name.toLowerCase().replaceAll("-", "_"), value.replace(/\\(.)/gs, "$1"));
    else others.push(argument);
  }
  return { settings, otherOptions: others.join(" ") };
}

/** Writes settings as libpq's `options`. */
export function formatOptions({ settings, otherOptions }: StartupSettings): string {
  const written = [...settings].map(
    ([name, value]) => `-c ${name}=${value.replace(/[\s\\]/g, "\\$&")}`,
  );
  return [otherOptions, ...written].join(" ").trim();
}

/**
 * Makes settings last for one transaction, as they must behind a pooler. `SET` would take a list as
 * one item.
 */
export function localSettingsSql(settings: Map<string, string>): string {
  const calls = [...settings].map(
    ([name, value]) => `pg_catalog.set_config(${quoteLiteral(name)}, ${quoteLiteral(value)}, true)`,
  );
  return calls.length > 0 ? `SELECT ${calls.join(", ")}` : "";
}
