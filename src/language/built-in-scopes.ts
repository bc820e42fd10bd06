/** The arguments of the built-in scopes. `generate` checks them, and the server acts on them. */

const MAX_TIMER_MS = 2 ** 31 - 1;
const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function parseTimeout(argument: string): number | undefined {
  const [, amount, unit = "ms"] = /^(\d+)\s*(ms|s|m)?$/i.exec(argument) ?? [];
  const milliseconds = Number(amount) * (UNIT_MS[unit.toLowerCase()] ?? 1);
  return milliseconds > 0 && milliseconds <= MAX_TIMER_MS ? milliseconds : undefined;
}

export function parseRate(argument: string): { limit: number; windowMs: number } | undefined {
  const [, limit, amount, unit = ""] =
    /^(\d{1,9})\s*\/\s*(\d{1,9})?\s*(ms|s|m|h|d)$/i.exec(argument) ?? [];
  const windowMs = Number(amount ?? 1) * (UNIT_MS[unit.toLowerCase()] ?? 0);
  return Number(limit) > 0 && windowMs > 0 ? { limit: Number(limit), windowMs } : undefined;
}

/** `status` is the one after `else`. */
export function parseRowRange(
  argument: string,
): { min: number; max: number; status?: number } | undefined {
  const [matched, from, dots, to, status] =
    /^(\d+)?\s*(\.\.)?\s*(\d+)?(?:\s+else\s+(4\d\d))?$/i.exec(argument) ?? [];
  if (!matched || (!from && !to) || (!dots && to)) return undefined;
  const range = {
    min: Number(from ?? 0),
    max: Number(dots ? (to ?? Number.POSITIVE_INFINITY) : from),
    ...(status && { status: Number(status) }),
  };
  return range.min <= range.max ? range : undefined;
}

export function parseClaim(argument: string): { claim: string; value?: string } | undefined {
  const [, claim, value] = /^([^\s=]+)\s*(?:=\s*([^\s=]+|"[^"]*"|'[^']*'))?$/.exec(argument) ?? [];
  return claim ? { claim, value: value?.replace(/^(["'])(.*)\1$/, "$2") } : undefined;
}

/** From the strictest to the weakest. */
export const ISOLATION_LEVELS = ["SERIALIZABLE", "REPEATABLE READ", "READ COMMITTED"];

export function strictestIsolation(levels: (string | undefined)[]): string | undefined {
  return ISOLATION_LEVELS.find((level) => levels.includes(level));
}

export function parseIsolation(argument: string): string | undefined {
  const level = argument.toUpperCase().replace(/[\s_-]+/g, " ");
  return ISOLATION_LEVELS.includes(level) ? level : undefined;
}

export function parseCache(argument: string): { seconds: number; shared: boolean } | undefined {
  const [, seconds, audience] = /^(\d{1,9})s?(?:\s+(public|private))?$/i.exec(argument) ?? [];
  return seconds
    ? { seconds: Number(seconds), shared: audience?.toLowerCase() === "public" }
    : undefined;
}

const noArgument = (argument: string): true | undefined => (argument === "" ? true : undefined);

interface BuiltInScope {
  parse(argument: string): unknown;
  example: string;
}

export const BUILT_IN_SCOPES: ReadonlyMap<string, BuiltInScope> = new Map<string, BuiltInScope>([
  ["default", { parse: () => true, example: "@default" }],
  ["timeout", { parse: parseTimeout, example: "@timeout 5000" }],
  ["public", { parse: noArgument, example: "@public" }],
  ["rateLimit", { parse: parseRate, example: "@rateLimit 5/10s" }],
  [
    "expectRows",
    {
      parse: parseRowRange,
      example: "@expectRows 1, @expectRows 1.., @expectRows 0..1 or @expectRows 1 else 404",
    },
  ],
  ["requireClaim", { parse: parseClaim, example: "@requireClaim role=admin" }],
  ["cache", { parse: parseCache, example: "@cache 60, or @cache 60 public" }],
  ["live", { parse: noArgument, example: "@live" }],
  ["isolation", { parse: parseIsolation, example: "@isolation serializable" }],
]);

/**
 * These are about the statement and not about the caller, so they apply even where there is no
 * request.
 */
export const STATEMENT_SCOPES: ReadonlySet<string> = new Set([
  "timeout",
  "expectRows",
  "isolation",
]);

export const JWT_SCOPE = "@squeal/jwt";

/** Written as a scope, but only generated code acts on it. The server never sees it. */
export const PAGE_SCOPE = {
  name: "page",
  example: "@page after=id, or @page afterTime=created_at afterId=id",
};

/** Written as a scope, but it only gives the query another address. */
export const ROUTE_SCOPE = { name: "route", example: "@route GET /api/articles/:slug" };

/** Lines that look like scopes, and are in no entry's `Scope`. */
export const MARKS = [PAGE_SCOPE, ROUTE_SCOPE];

/** It stays in an entry's `Scope`, and so in its hash. The pipeline itself acts on it. */
export const ENQUEUE_SCOPE = { name: "enqueue", example: "@enqueue welcome" };

/** The built-in lines whose names a project may have given to scopes of its own. */
export const REPLACEABLE_LINES = [...MARKS, ENQUEUE_SCOPE];

/** Whether a line is this mark. A project that has a scope of the same name keeps it. */
export const isMark = (
  mark: { name: string },
  { name }: { name: string },
  settings: { scopes?: object },
): boolean => name === mark.name && !Object.hasOwn(settings.scopes ?? {}, name);
