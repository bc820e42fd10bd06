import { type Diagnostic, errorAt } from "../base/diagnostics.ts";
import type { Span } from "../base/source-file.ts";
import type { Config } from "../config/config.ts";
import type { Engine } from "./engine.ts";

interface CapabilityInfo {
  /** For the table of support, and for errors. */
  title: string;
  /** The settings that ask for it, as dotted paths. */
  settings: string[];
  /** What to do on an engine that lacks it. */
  instead: string;
}

/** What only some databases can do. On any other, a project that asks for it fails `generate`. */
export const CAPABILITIES = {
  roles: {
    title: "roles and row-level security",
    settings: ["jwt.roles", "jwt.anonymousRole"],
    instead: "Remove the setting, and filter each query by a provided variable.",
  },
  replicas: {
    title: "replicas",
    settings: ["server.replicas"],
    instead: "Remove the setting.",
  },
  pooler: {
    title: "connection poolers",
    settings: ["server.listenConnectionString"],
    instead: "Remove the setting.",
  },
  jobs: {
    title: "background jobs and schedules",
    settings: ["jobs"],
    instead: "Remove the setting. For work that may be lost, use a scope's afterCommit.",
  },
  libraryPool: {
    title: "a pool for node-postgres's libraries",
    settings: [],
    instead: "Use ctx.db, or give the library a connection of its own.",
  },
} satisfies Record<string, CapabilityInfo>;

export type Capability = keyof typeof CAPABILITIES;

export function refuseCapability(
  { dialect }: Engine,
  capability: Capability,
  span: Span,
): Diagnostic {
  const { title, instead } = CAPABILITIES[capability];
  return errorAt(
    span,
    "unsupported",
    `On ${dialect.title}, Squeal does not support ${title}.`,
    instead,
  );
}

/** A setting whose environment variable is not set here would be in force where it is. */
function isAskedFor({ settings, unset }: Config, setting: string): boolean {
  const value = setting.split(".").reduce<unknown>((part, key) => Object(part)[key], settings);
  const isEmpty =
    value === undefined || (typeof value === "object" && Object.keys(value ?? {}).length === 0);
  return !isEmpty || unset.keys().some((one) => `${one}.`.startsWith(`${setting}.`));
}

/** An error for each setting that the engine cannot honour. */
export function checkCapabilities(engine: Engine, config: Config): Diagnostic[] {
  const lacking = (Object.keys(CAPABILITIES) as Capability[]).filter(
    (one) => !engine.supports.has(one),
  );
  return lacking.flatMap((capability) =>
    (CAPABILITIES[capability].settings as string[])
      .filter((setting) => isAskedFor(config, setting))
      .map((setting) =>
        refuseCapability(engine, capability, config.file.spanAt(setting.split("."))),
      ),
  );
}
