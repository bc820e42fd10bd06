import { base64url, errors, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from "jose";
import { messageOf } from "../../base/diagnostics.ts";
import { type Settings, toList } from "../../config/settings.ts";
import { KeySet, KeySetDown } from "./key-set.ts";

export type JwtSettings = NonNullable<Settings["jwt"]>;

/** A valid token's claims, as the JSON text that was signed, or else why the token is not valid. */
export type Verdict = { json: string; fault?: undefined } | { json?: undefined; fault: string };

const MIN_SECRET_BYTES = 32;
const MAX_TOKEN_LENGTH = 16 * 1024;
const MAX_TOKENS_KEPT = 5000;
/**
 * A key that is taken out of the key set stops working within this long, plus the set's own ten
 * minutes.
 */
const KEEP_VERIFIED_MS = 60_000;

/** By jose's error code. jose's own messages are not used, because some quote the token. */
const FAULTS: Record<string, string> = {
  ERR_JWT_EXPIRED: 'it has expired ("exp")',
  ERR_JWS_SIGNATURE_VERIFICATION_FAILED: "its signature does not match",
  ERR_JOSE_ALG_NOT_ALLOWED: 'its algorithm ("alg") is not in jwt.algorithms',
  ERR_JWKS_NO_MATCHING_KEY: 'no key in the key set matches its key id ("kid") and algorithm',
  ERR_JWKS_MULTIPLE_MATCHING_KEYS:
    'several keys in the key set match it, and no key id ("kid") tells them apart',
  ERR_JOSE_NOT_SUPPORTED: "its header asks for a feature that is not supported",
};

const CLAIM_FAULTS: Record<string, string> = {
  iss: 'its issuer ("iss") does not match jwt.issuer',
  aud: 'its audience ("aud") does not match jwt.audience',
  nbf: 'it is not valid yet ("nbf")',
};

const utf8 = new TextDecoder();

function describeFault(error: unknown): string {
  if (!(error instanceof errors.JOSEError)) return "it is malformed";
  if (!(error instanceof errors.JWTClaimValidationFailed))
    return FAULTS[error.code] ?? "it is malformed";
  if (error.reason === "invalid") return `its "${error.claim}" claim is malformed`;
  return CLAIM_FAULTS[error.claim] ?? `its "${error.claim}" claim is not accepted`;
}

/**
 * True if the key set, and not the token, is at fault. jose throws a plain error for a key that is
 * weak or broken.
 */
function isKeyFault(error: unknown): boolean {
  return !(error instanceof errors.JOSEError) || error instanceof errors.JWKSInvalid;
}

/**
 * A token's claims as JSON text, whether or not it is valid. Parsing and printing them would round
 * long numbers.
 */
export function readPayload(token: string): string {
  return utf8.decode(base64url.decode(token.split(".", 2)[1] ?? ""));
}

function createKeyFinders(
  { secret, jwksUrl }: JwtSettings,
  onKeySetDown: (message: string) => void,
): JWTVerifyGetKey[] {
  const secrets = toList(secret).map((text) => new TextEncoder().encode(text));
  const hasSecret = secrets.length > 0;
  const hasKeySet = jwksUrl !== undefined;
  if (hasSecret === hasKeySet)
    throw new Error("jwt needs either a secret or a jwksUrl, and not both");
  if (secrets.some((bytes) => bytes.length < MIN_SECRET_BYTES)) {
    throw new Error(
      `jwt.secret must have at least ${MIN_SECRET_BYTES} bytes. Make one with: openssl rand -base64 32`,
    );
  }
  if (jwksUrl === undefined) return secrets.map((bytes) => () => bytes);
  const url = URL.parse(jwksUrl);
  const local =
    url?.protocol === "http:" && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (!url || (url.protocol !== "https:" && !local))
    throw new Error("jwt.jwksUrl must be an https URL, or on this machine");
  return [new KeySet(url, onKeySetDown).findKey];
}

/** The token never chooses the kind of algorithm, so a public key can never be used as a secret. */
function chooseAlgorithms({ algorithms, jwksUrl }: JwtSettings): string[] {
  const family = jwksUrl ? /^((RS|PS|ES)(256|384|512)|EdDSA|Ed25519)$/ : /^HS(256|384|512)$/;
  const listed = toList(algorithms ?? (jwksUrl ? ["RS256", "ES256", "EdDSA", "Ed25519"] : "HS256"));
  const wrong = listed.find((algorithm) => !family.test(algorithm));
  if (wrong !== undefined || listed.length === 0)
    throw new Error(
      `jwt.algorithms cannot be "${wrong ?? ""}" with a ${jwksUrl ? "jwksUrl" : "secret"}`,
    );
  return listed;
}

/** Checks tokens against the `jwt` settings, and remembers the valid ones for a moment. */
export class TokenVerifier {
  private readonly keys: JWTVerifyGetKey[];
  private readonly options: JWTVerifyOptions;
  private readonly usesKeySet: boolean;
  private readonly verified = new Map<string, { json: string; until: number }>();

  constructor(settings: JwtSettings, onKeySetDown: (message: string) => void) {
    const { issuer, audience, clockToleranceSeconds: clockTolerance } = settings;
    this.keys = createKeyFinders(settings, onKeySetDown);
    this.options = { algorithms: chooseAlgorithms(settings), issuer, audience, clockTolerance };
    this.usesKeySet = settings.jwksUrl !== undefined;
  }

  /** The verdict on a token that was found valid a moment ago. */
  recall(token: string): Verdict | undefined {
    const known = this.verified.get(token);
    return known && Date.now() < known.until ? known : undefined;
  }

  /** Throws KeySetDown if the keys cannot be had. */
  async verify(token: string): Promise<Verdict> {
    if (token.length > MAX_TOKEN_LENGTH) return { fault: "it is too long" };
    let failure: unknown;
    for (const key of this.keys) {
      try {
        const { payload } = await jwtVerify(token, key, this.options);
        return this.remember(token, payload.exp);
      } catch (error) {
        if (error instanceof KeySetDown) throw error;
        if (this.usesKeySet && isKeyFault(error))
          throw new KeySetDown(
            `The token's key in the key set cannot be used: ${messageOf(error)}`,
          );
        failure = error;
        // Only a wrong signature is a reason to try the next secret, whose failure would hide this
        // one.
        if (!(error instanceof errors.JWSSignatureVerificationFailed)) break;
      }
    }
    return { fault: describeFault(failure) };
  }

  private remember(token: string, expiresAt = Number.POSITIVE_INFINITY): Verdict {
    if (this.verified.size >= MAX_TOKENS_KEPT) this.verified.clear();
    const known = {
      json: readPayload(token),
      until: Math.min(Date.now() + KEEP_VERIFIED_MS, expiresAt * 1000),
    };
    this.verified.set(token, known);
    return known;
  }
}
