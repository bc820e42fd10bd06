import { type Diagnostic, errorAt } from "../../base/diagnostics.ts";
import { didYouMean } from "../../base/suggest.ts";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import { BUILT_IN_SCOPES, JWT_SCOPE } from "../../language/built-in-scopes.ts";
import { looksPrivileged } from "../../model/audit/names.ts";
import {
  type Entry,
  scopeArgument,
  scopeLines,
  splitScopeLine,
} from "../../model/whitelist/entry.ts";

/** Who may call a query. */
export interface Audience {
  /** Each as it is shown: `token`, `@requireAdmin` or `{userId}`. None means anyone. */
  guards: string[];
  /**
   * A scope turns callers away. A provided variable may not: a cookie that every visitor gets is
   * one.
   */
  isRefusing: boolean;
  isPublic: boolean;
  isPrivileged: boolean;
  /** The database roles that it may run as. None if it runs as the server's own. */
  roles: string[];
}

const normalLine = (line: string): string => {
  const { name, argument } = splitScopeLine(line);
  return `${name} ${argument.replace(/\s*=\s*/, "=").replace(/["']/g, "")}`.trim();
};

/** A setting names a scope, or a whole line such as `requireClaim role=owner`. */
const names = (setting: string | string[], line: string): boolean =>
  toList(setting).some((one) =>
    [splitScopeLine(line).name, normalLine(line)].includes(normalLine(one)),
  );

export function findAudience(entry: Entry, { settings, providedVariables }: Config): Audience {
  const { guards, privileged } = settings.audit ?? {};
  const isPublic = scopeArgument(entry, "public") !== undefined;
  const lines = [...new Set(["default", ...scopeLines(entry)])];
  const filesOf = (line: string): string[] => toList(settings.scopes?.[splitScopeLine(line).name]);
  const checksToken = lines.some((line) => filesOf(line).includes(JWT_SCOPE));
  const isGuard = (line: string): boolean => {
    const { name } = splitScopeLine(line);
    if (name === "requireClaim") return true;
    if (filesOf(line).every((file) => file === JWT_SCOPE)) return false;
    if (name === "default") return !isPublic && names(guards ?? [], line);
    return guards === undefined || names(guards, line) || names(privileged ?? [], line);
  };
  const guarding = lines.filter(isGuard);
  const scopes = [
    ...(checksToken && !isPublic ? ["token"] : []),
    ...guarding.map((line) => `@${normalLine(line)}`),
  ];
  // A variable that may be null, such as a viewer's id, is set for those who are not signed in too.
  const provided = [...providedVariables].filter(([name, { optional }]) => {
    if (!entry.parameters) return !optional && entry.Query.includes(`{${name}}`);
    const parameter = entry.parameters[name];
    return parameter?.provided && !parameter.schema.nullable;
  });
  const roles = checksToken ? toList(settings.jwt?.roles) : [];
  return {
    guards: [...scopes, ...provided.map(([name]) => `{${name}}`)],
    isRefusing: scopes.length > 0,
    isPublic,
    isPrivileged: guarding.some((line) =>
      privileged === undefined ? looksPrivileged(line) : names(privileged, line),
    ),
    roles: roles.length > 0 ? [...roles, ...toList(settings.jwt?.anonymousRole)] : [],
  };
}

/** A mistyped name would quietly change what counts as a guard. */
export function checkAuditSettings({ settings, file }: Config): Diagnostic[] {
  const known = [...Object.keys(settings.scopes ?? {}), ...BUILT_IN_SCOPES.keys()];
  return (["guards", "privileged"] as const).flatMap((key) =>
    toList(settings.audit?.[key]).flatMap((line, index) => {
      const { name } = splitScopeLine(line);
      if (known.includes(name)) return [];
      const span = file.spanAt(
        Array.isArray(settings.audit?.[key]) ? ["audit", key, index] : ["audit", key],
      );
      const hint = didYouMean(name, known, 'Use a name from "scopes".');
      return errorAt(
        span,
        "config-invalid",
        `audit.${key} names "${name}", which is not a scope.`,
        hint,
      );
    }),
  );
}
