import { CompactSign } from "jose";
import type { Config } from "../../config/config.ts";
import { toList } from "../../config/settings.ts";
import { parseExact, stringifyExact } from "../../shapes/exact-json.ts";

const ALGORITHM = "HS256";
const utf8 = new TextEncoder();

/**
 * Signs the `claims` of cases with a secret that lasts for one run, so that tests need no real
 * secret or key set.
 */
export class TokenSigner {
  /**
   * The project's config, changed to accept these tokens. Its own secrets still work, for tokens in
   * `headers`.
   */
  readonly config: Config;
  /** The word before a token in Authorization. */
  readonly scheme: string;
  private readonly secret = crypto.getRandomValues(new Uint8Array(32)).toHex();

  constructor(config: Config) {
    const own = config.settings.jwt;
    const jwt = own && {
      ...own,
      secret: [this.secret, ...toList(own.secret)],
      jwksUrl: undefined,
      algorithms: [ALGORITHM, ...toList(own.algorithms).filter((name) => name.startsWith("HS"))],
    };
    this.scheme = toList(own?.schemes)[0] ?? "Bearer";
    this.config = { ...config, settings: { ...config.settings, jwt } };
  }

  /** The issuer and audience are the config's, unless the claims give others. */
  sign(claims: string): Promise<string> {
    const { issuer, audience } = this.config.settings.jwt ?? {};
    const payload = {
      iss: toList(issuer)[0],
      aud: toList(audience)[0],
      ...(parseExact(claims) as object),
    };
    return new CompactSign(utf8.encode(stringifyExact({ payload }, "payload")))
      .setProtectedHeader({ alg: ALGORITHM })
      .sign(utf8.encode(this.secret));
  }
}
