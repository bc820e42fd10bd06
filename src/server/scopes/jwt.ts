import type { Context, ScopeEvent } from "@squeal/server";
import {
  createRemoteJWKSet,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  jwtVerify,
} from "jose";
import type { Config } from "../../project/config.ts";
import { listOf, type Settings } from "../../project/config-schema.ts";
import { Scope, singleton } from "./api.ts";
import type { ScopeClass } from "./registry.ts";
import { claimAt } from "./require-claim.ts";

type JwtSettings = NonNullable<Settings["jwt"]>;

const MIN_SECRET_BYTES = 32;
const MAX_TOKEN_LENGTH = 16 * 1024;
const MAX_TOKENS_KEPT = 5000;
/** A key that is taken out of the key set stops working within this long, plus the set's own ten minutes. */
const KEEP_VERIFIED_MS = 60_000;
/** A token with an unknown key id fetches the key set again, at most this often. */
const KEY_SET_COOLDOWN_MS = 1000;

function keysOf({ secret, jwksUrl }: JwtSettings): JWTVerifyGetKey[] {
  const secrets = listOf(secret).map((text) => new TextEncoder().encode(text));
  if (secrets.length > 0 === (jwksUrl !== undefined))
    throw new Error("jwt needs either a secret or a jwksUrl, and not both");
  if (secrets.some((bytes) => bytes.length < MIN_SECRET_BYTES)) {
    throw new Error(`jwt.secret must have at least ${MIN_SECRET_BYTES} bytes. Make one with: openssl rand -base64 32`);
  }
  if (jwksUrl === undefined) return secrets.map((bytes) => () => bytes);
  const url = URL.parse(jwksUrl);
  const local = url?.protocol === "http:" && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (!url || (url.protocol !== "https:" && !local))
    throw new Error("jwt.jwksUrl must be an https URL, or on this machine");
  return [createRemoteJWKSet(url, { cooldownDuration: KEY_SET_COOLDOWN_MS })];
}

/** The token never chooses the kind of algorithm, so a public key can never be used as a secret. */
function algorithmsOf({ algorithms, jwksUrl }: JwtSettings): string[] {
  const family = jwksUrl ? /^((RS|PS|ES)(256|384|512)|EdDSA|Ed25519)$/ : /^HS(256|384|512)$/;
  const listed = listOf(algorithms ?? (jwksUrl ? ["RS256", "ES256", "EdDSA", "Ed25519"] : "HS256"));
  const wrong = listed.find((algorithm) => !family.test(algorithm));
  if (wrong !== undefined || listed.length === 0)
    throw new Error(`jwt.algorithms cannot be "${wrong ?? ""}" with a ${jwksUrl ? "jwksUrl" : "secret"}`);
  return listed;
}

class Verifier {
  private readonly keys: JWTVerifyGetKey[];
  private readonly options: JWTVerifyOptions;
  private readonly verified = new Map<string, { claims: string; until: number }>();

  constructor(settings: JwtSettings) {
    const { issuer, audience, clockToleranceSeconds: clockTolerance } = settings;
    this.keys = keysOf(settings);
    this.options = { algorithms: algorithmsOf(settings), issuer, audience, clockTolerance };
  }

  /** The claims, as JSON, of a token that was verified a moment ago. */
  recall(token: string): string | undefined {
    const known = this.verified.get(token);
    return known && Date.now() < known.until ? known.claims : undefined;
  }

  /** Undefined for a bad token. Throws if the keys cannot be had. */
  async verify(token: string): Promise<string | undefined> {
    for (const key of token.length <= MAX_TOKEN_LENGTH ? this.keys : []) {
      try {
        return this.remember(token, (await jwtVerify(token, key, this.options)).payload);
      } catch (error) {
        const keysUnavailable =
          !(error instanceof errors.JOSEError) || /^ERR_(JOSE_GENERIC|JWKS_TIMEOUT|JWKS_INVALID)$/.test(error.code);
        if (keysUnavailable && this.options.algorithms?.[0]?.startsWith("HS") === false) throw error;
      }
    }
    return undefined;
  }

  private remember(token: string, payload: JWTPayload): string {
    if (this.verified.size >= MAX_TOKENS_KEPT) this.verified.clear();
    const claims = JSON.stringify(payload);
    this.verified.set(token, {
      claims,
      until: Math.min(Date.now() + KEEP_VERIFIED_MS, (payload.exp ?? Number.POSITIVE_INFINITY) * 1000),
    });
    return claims;
  }
}

/** `"@squeal/jwt"`. It uses nothing that a scope of your own could not. */
export function jwtScope({ settings: all, providedVariables }: Config): ScopeClass {
  const settings = all.jwt ?? {};
  const verifier = new Verifier(settings);
  const roles = listOf(settings.roles);
  const setsClaims = settings.roles !== undefined || settings.anonymousRole !== undefined;
  const provided = Object.entries(settings.provide ?? {}).map(([name, claim]) => {
    const type = providedVariables.get(name);
    if (!type) throw new Error(`jwt.provide names "${name}", which is not in providedVariables`);
    // `sub` is always a string, even where the id is a number.
    return { name, claim, numeric: type.kind === "named" && /^(int|positiveInt|number)$/i.test(type.name) };
  });

  const admit = (event: ScopeEvent, ctx: Context, json: string | undefined): void => {
    if (json === undefined && event.scopes.public === undefined) {
      ctx.set("www-authenticate", "Bearer");
      ctx.throw(401, "This query needs a valid token.");
    }
    const claims: unknown = json && JSON.parse(json);
    ctx.state.claims = claims;
    for (const { name, claim, numeric } of provided) {
      const value = claimAt(claims, claim) ?? null;
      event.variables[name] =
        numeric && typeof value === "string" && String(Number(value)) === value ? Number(value) : value;
    }
    if (!setsClaims) return;
    const role = roles.length > 0 ? claimAt(claims, settings.roleClaim ?? "role") : undefined;
    if (role !== undefined && role !== settings.anonymousRole)
      ctx.assert(roles.includes(role as string), 403, "The token's role is not allowed.");
    event.role = (role as string | undefined) ?? settings.anonymousRole;
    // Falling back on the connection's own role would bypass every policy.
    ctx.assert(
      event.role !== undefined || roles.length === 0,
      json ? 403 : 401,
      "This query needs a token with a role.",
    );
    event.settings["request.jwt.claims"] = json ?? JSON.stringify({ role: event.role });
  };

  return singleton(
    class extends Scope {
      override beforeExecute(event: ScopeEvent, ctx: Context): void | Promise<void> {
        const token =
          /^Bearer +(\S+)$/i.exec(ctx.get("authorization"))?.[1] ??
          (settings.cookie && ctx.cookies.get(settings.cookie));
        const known = token ? verifier.recall(token) : undefined;
        if (!token || known) return admit(event, ctx, known);
        return verifier.verify(token).then(
          (claims) => admit(event, ctx, claims),
          () => ctx.throw(503, "The keys to check the token cannot be fetched."),
        );
      }
    },
  );
}
