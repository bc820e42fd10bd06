import {
  createLocalJWKSet,
  createRemoteJWKSet,
  customFetch,
  type JSONWebKeySet,
  type JWTVerifyGetKey,
} from "jose";
import { messageOf } from "../../base/diagnostics.ts";

/** A token with an unknown key id fetches the key set again, at most this often. */
const COOLDOWN_MS = 1000;
/**
 * The pause after each failed fetch in a row. One failure is often a blip, and is retried by the
 * next request.
 */
const PAUSES_MS = [0, 1000, 2000, 5000];

/** The keys cannot be had, so nothing is known about the token. */
export class KeySetDown extends Error {}

/**
 * The public keys at `jwt.jwksUrl`. jose caches them, and this class spaces out the fetches that
 * fail.
 */
export class KeySet {
  /** Throws KeySetDown if the token's key is not cached and the set cannot be fetched. */
  readonly findKey: JWTVerifyGetKey;
  /** The URL without its password and query, which may hold an API key. */
  private readonly address: string;
  private readonly onDown: (message: string) => void;
  private failures = 0;
  private outage: { error: KeySetDown; retryAt: number } | undefined;

  constructor(url: URL, onDown: (message: string) => void) {
    this.address = url.origin + url.pathname;
    this.onDown = onDown;
    this.findKey = createRemoteJWKSet(url, {
      cooldownDuration: COOLDOWN_MS,
      [customFetch]: (href, options) => this.fetch(href, options),
    });
  }

  /** jose makes one fetch at a time, which all waiting requests share. */
  private async fetch(href: string, options: RequestInit): Promise<Response> {
    if (this.outage && performance.now() < this.outage.retryAt) throw this.outage.error;
    try {
      const keys = await download(href, options);
      this.failures = 0;
      this.outage = undefined;
      return Response.json(keys);
    } catch (cause) {
      const reason = messageOf(cause).replaceAll(href, this.address);
      const error = new KeySetDown(`The key set at ${this.address} cannot be fetched: ${reason}`);
      const pauseMs = PAUSES_MS[Math.min(this.failures, PAUSES_MS.length - 1)] ?? 0;
      this.failures++;
      this.outage = { error, retryAt: performance.now() + pauseMs };
      this.onDown(error.message);
      throw error;
    }
  }
}

async function download(href: string, options: RequestInit): Promise<JSONWebKeySet> {
  const response = await fetch(href, options);
  if (response.status !== 200) {
    await response.body?.cancel();
    throw new Error(`it answered with status ${response.status}.`);
  }
  const text = await response.text();
  try {
    return createLocalJWKSet(JSON.parse(text)).jwks();
  } catch {
    throw new Error("its answer is not a JSON Web Key Set.");
  }
}
