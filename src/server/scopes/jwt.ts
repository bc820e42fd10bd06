import type { Context, ScopeEvent, Values } from "@squeal/server";
import { messageOf } from "../../base/diagnostics.ts";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import type { TypeSyntax } from "../../language/type-syntax.ts";
import { RequestError } from "../../model/request-error.ts";
import { builtInType, type NamedTypes } from "../../shapes/declared.ts";
import { copyExact, parseBigIntegersAsText, parseExact } from "../../shapes/exact-json.ts";
import type { Log } from "../log.ts";
import { Scope, singleton } from "./api.ts";
import type { ScopeClass } from "./registry.ts";
import { claimAt, locateClaim } from "./require-claim.ts";
import { type JwtSettings, readPayload, TokenVerifier, type Verdict } from "./token-verifier.ts";

/** The role in Supabase's public key, which every visitor has. */
const SUPABASE_ANONYMOUS_ROLE = "anon";
/** A bad token on a `@public` query fails nothing, so each reason is logged only this often. */
const REPEAT_WARNING_MS = 60_000;

/** Who is calling. Without `claims`, nobody is signed in. */
interface Caller {
  json?: string;
  claims?: unknown;
  /** Why the caller's token is not valid. */
  fault?: string;
  /** The caller sent a key that is meant for signed-out visitors. */
  hasAnonymousKey?: boolean;
  /** That key's role, if the key is valid and `jwt.roles` lists it. */
  keyRole?: string;
}

interface ProvidedClaim {
  name: string;
  claim: string;
  /** `sub` is always a string, even where the id is a number. */
  isNumeric: boolean;
  /** The variable's type takes a long number as a number, and not as a string of digits. */
  keepsNumbers: boolean;
}

function takesLongNumbers(type: TypeSyntax, namedTypes: NamedTypes): boolean {
  if (type.kind === "array") return takesLongNumbers(type.element, namedTypes);
  if (type.kind !== "named") return type.kind === "json" || type.kind === "object";
  const shape = namedTypes.get(type.name) ?? builtInType(type.name);
  return shape ? shape.json === true || shape.type === "number" : /^jsonb?$/i.test(type.name);
}

function listProvidedClaims({ settings, providedVariables, namedTypes }: Config): ProvidedClaim[] {
  return Object.entries(settings.jwt?.provide ?? {}).map(([name, claim]) => {
    const type = providedVariables.get(name);
    if (!type) throw new Error(`jwt.provide names "${name}", which is not in providedVariables`);
    const isNumeric = type.kind === "named" && /^(int|positiveInt|number)$/i.test(type.name);
    return { name, claim, isNumeric, keepsNumbers: takesLongNumbers(type, namedTypes) };
  });
}

function provide(
  variables: Values,
  { name, claim, isNumeric, keepsNumbers }: ProvidedClaim,
  caller: Caller,
): void {
  const claims = keepsNumbers && caller.json ? parseExact(caller.json) : caller.claims;
  const value = claimAt(claims, claim) ?? null;
  if (typeof value === "number") {
    const { holder, key } = locateClaim(claims, claim);
    copyExact(variables, name, holder as object, key);
  } else if (isNumeric && typeof value === "string" && String(Number(value)) === value) {
    variables[name] = Number(value);
  } else {
    variables[name] = value;
  }
}

/**
 * A token that is not valid may still be an anonymous key, since those often have an issuer or a
 * secret of their own.
 */
function readUnverifiedClaims(token: string): unknown {
  try {
    return JSON.parse(readPayload(token));
  } catch {
    return undefined;
  }
}

function listSchemes({ schemes = "Bearer" }: JwtSettings): string[] {
  const words = toList(schemes);
  if (words.length === 0 || !words.every((word) => /^[\w-]+$/.test(word)))
    throw new Error('jwt.schemes must be single words, such as "Bearer" or "Token"');
  return words;
}

/** Turns a request's token into claims, provided variables and a role. */
class Authenticator {
  private readonly settings: JwtSettings;
  private readonly log: Log;
  private readonly verifier: TokenVerifier;
  private readonly schemes: string[];
  /** Finds the token in an Authorization header. */
  private readonly header: RegExp;
  private readonly roles: string[];
  private readonly provided: ProvidedClaim[];
  private readonly warnedAt = new Map<string, number>();

  constructor(config: Config, log: Log) {
    this.settings = config.settings.jwt ?? {};
    this.log = log;
    this.verifier = new TokenVerifier(this.settings, (message) => log.notice(message, "warn"));
    this.schemes = listSchemes(this.settings);
    this.header = new RegExp(`^(?:${this.schemes.join("|")}) +(\\S+)$`, "i");
    this.roles = toList(this.settings.roles);
    this.provided = listProvidedClaims(config);
  }

  /** Returns no promise for a token that is already known, which is the usual case. */
  authenticate(event: ScopeEvent, ctx: Context): void | Promise<void> {
    const bearer = this.header.exec(ctx.get("authorization"))?.[1];
    return this.identify(bearer, (caller) => {
      const { cookie } = this.settings;
      const stored =
        cookie && (!bearer || caller.hasAnonymousKey) ? ctx.cookies.get(cookie) : undefined;
      if (!stored) return this.admit(event, ctx, caller);
      return this.identify(stored, (owner) =>
        this.admit(event, ctx, { keyRole: caller.keyRole, ...owner }),
      );
    });
  }

  private identify(
    token: string | undefined,
    next: (caller: Caller) => void | Promise<void>,
  ): void | Promise<void> {
    if (!token) return next({});
    const known = this.verifier.recall(token);
    if (known) return next(this.toCaller(token, known));
    return this.verifier.verify(token).then(
      (verdict) => next(this.toCaller(token, verdict)),
      (error) => {
        const shown = "The keys to check the token cannot be fetched.";
        throw new RequestError("UNAVAILABLE", { shown, because: messageOf(error) });
      },
    );
  }

  private toCaller(token: string, { json, fault }: Verdict): Caller {
    if (json === undefined)
      return { fault, hasAnonymousKey: this.isAnonymous(readUnverifiedClaims(token)) };
    const claims = parseBigIntegersAsText(json);
    if (!this.isAnonymous(claims)) return { json, claims };
    return {
      hasAnonymousKey: true,
      keyRole: this.roles.find((role) => role === this.readRole(claims)),
    };
  }

  private readRole(claims: unknown): unknown {
    return claimAt(claims, this.settings.roleClaim ?? "role");
  }

  private isAnonymous(claims: unknown): boolean {
    const role = this.readRole(claims);
    if (role === SUPABASE_ANONYMOUS_ROLE || claimAt(claims, "role") === SUPABASE_ANONYMOUS_ROLE)
      return true;
    if (typeof role !== "string" || role !== this.settings.anonymousRole) return false;
    // A project may run everyone under one role, and then only the subject tells a user from a
    // visitor.
    const usersHaveItToo = this.roles.length === 0 || this.roles.includes(role);
    return !usersHaveItToo || claimAt(claims, "sub") === undefined;
  }

  private admit(event: ScopeEvent, ctx: Context, caller: Caller): void {
    if (caller.claims === undefined && event.scopes.public === undefined) {
      ctx.set("www-authenticate", this.schemes.join(", "));
      throw new RequestError("UNAUTHENTICATED", {
        shown: "This query needs a valid token.",
        because: explain(caller),
      });
    }
    if (caller.fault && !caller.hasAnonymousKey) this.warnOfIgnoredToken(caller.fault, event);
    ctx.state.claims = caller.claims;
    for (const claim of this.provided) provide(event.variables, claim, caller);
    if (this.settings.roles !== undefined || this.settings.anonymousRole !== undefined)
      this.setRole(event, ctx, caller);
  }

  private setRole(event: ScopeEvent, ctx: Context, { json, claims, keyRole }: Caller): void {
    const { roles } = this;
    const role = roles.length > 0 ? this.readRole(claims) : undefined;
    if (role !== undefined)
      ctx.assert(roles.includes(role as string), 403, "The token's role is not allowed.");
    event.role = (role as string | undefined) ?? this.settings.anonymousRole ?? keyRole;
    // Falling back on the connection's own role would bypass every policy.
    const hasRole = event.role !== undefined || roles.length === 0;
    ctx.assert(hasRole, json ? 403 : 401, "This query needs a token with a role.");
    event.settings["request.jwt.claims"] = json ?? JSON.stringify({ role: event.role });
  }

  private warnOfIgnoredToken(fault: string, { name }: ScopeEvent): void {
    const now = performance.now();
    if (now - (this.warnedAt.get(fault) ?? Number.NEGATIVE_INFINITY) < REPEAT_WARNING_MS) return;
    this.warnedAt.set(fault, now);
    this.log.warn(`A token on a @public query counted as none: ${fault}.`, { query: name });
  }
}

/** Why nobody is signed in, for the log. */
function explain({ fault, hasAnonymousKey }: Caller): string {
  if (hasAnonymousKey) return "The token is a key for anonymous callers, and counts as no token.";
  return fault ? `The token was refused: ${fault}.` : "The request has no token.";
}

/** `"@squeal/jwt"`. */
export function jwtScope(config: Config, log: Log): ScopeClass {
  const authenticator = new Authenticator(config, log);
  return singleton(
    class extends Scope {
      override beforeExecute(event: ScopeEvent, ctx: Context): void | Promise<void> {
        return authenticator.authenticate(event, ctx);
      }
    },
  );
}
