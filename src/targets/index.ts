import type { Settings } from "../config/settings.ts";
import type { Target } from "./target.ts";

/** A target is loaded only for a project that uses it. */
const TARGETS: { isUsed(settings: Settings): boolean; load(): Promise<Target> }[] = [
  {
    isUsed: () => true,
    load: async () => (await import("./typescript/target.ts")).typescript,
  },
  {
    isUsed: ({ targets }) => targets?.python !== undefined,
    load: async () => (await import("./python/target.ts")).python,
  },
  {
    isUsed: ({ targets }) => targets?.openapi !== undefined,
    load: async () => (await import("./openapi/target.ts")).openapi,
  },
];

export function loadTargets(settings: Settings): Promise<Target[]> {
  return Promise.all(TARGETS.filter(({ isUsed }) => isUsed(settings)).map(({ load }) => load()));
}
