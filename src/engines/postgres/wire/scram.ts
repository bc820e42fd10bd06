// SCRAM-SHA-256 (RFC 5802 and 7677), with channel binding by tls-server-end-point (RFC 5929).

export const SCRAM = "SCRAM-SHA-256";
export const SCRAM_WITH_BINDING = "SCRAM-SHA-256-PLUS";

/** More would let a server keep a core busy for minutes. Postgres's default is 4,096. */
const MAX_ITERATIONS = 10_000_000;

const hmac = (key: Uint8Array, text: string): Buffer =>
  new Bun.CryptoHasher("sha256", key).update(text).digest();

const RIGHT_TO_LEFT = /(?=\p{L})[\u0590-\u07bf\ufb1d-\ufdff\ufe70-\ufefe]/u;

/** Text with a right-to-left letter must begin and end with one, and have no other letter. */
function mixesDirections(text: string): boolean {
  if (!RIGHT_TO_LEFT.test(text)) return false;
  const mayDiffer = (character: string, index: number, all: string[]): boolean =>
    index > 0 && index < all.length - 1 && !/\p{L}/u.test(character);
  return ![...text].every((one, at, all) => RIGHT_TO_LEFT.test(one) || mayDiffer(one, at, all));
}

/** SASLprep (RFC 4013). Like Postgres, it leaves a password alone that breaks the rules. */
function normalisePassword(password: string): string {
  const mapped = password
    .replace(/[\p{Zs}\u200b]/gu, " ")
    .replace(/[\xad\u1806\u2060\ufeff]|\u034f|[\u180b-\u180d]|\u200c|\u200d|[\ufe00-\ufe0f]/g, "");
  // The standard knows only Unicode 3.2, which had no emoji.
  const isIllegal = mapped === "" || /[\p{C}\u{1f000}-\u{1ffff}]/u.test(mapped);
  return isIllegal || mixesDirections(mapped) ? password : mapped.normalize("NFKC");
}

async function saltPassword(password: string, salt: Buffer, iterations: number): Promise<Buffer> {
  const text = new TextEncoder().encode(normalisePassword(password));
  const key = await crypto.subtle.importKey("raw", text, "PBKDF2", false, ["deriveBits"]);
  const algorithm = { name: "PBKDF2", hash: "SHA-256", salt: new Uint8Array(salt), iterations };
  return Buffer.from(await crypto.subtle.deriveBits(algorithm, key, 256));
}

/** The content of the DER value at `start`. */
function findContent(der: Buffer, start: number): { start: number; end: number } {
  const first = der.readUInt8(start + 1);
  const lengthBytes = first < 0x80 ? 0 : first - 0x80;
  const length = lengthBytes === 0 ? first : der.readUIntBE(start + 2, lengthBytes);
  return { start: start + 2 + lengthBytes, end: start + 2 + lengthBytes + length };
}

/** The object identifiers of RSA, ECDSA and RSA-PSS signatures that use each hash. */
const SIGNATURE_HASHES = {
  sha224: /2a864886f70d01010e|2a8648ce3d040301|608648016503040204/,
  sha384: /2a864886f70d01010c|2a8648ce3d040303|608648016503040202/,
  sha512: /2a864886f70d01010d|2a8648ce3d040304|608648016503040203/,
} as const;

/** Hashes a certificate as its own signature does, but with nothing weaker than SHA-2. */
function hashCertificate(der: Buffer): Buffer {
  const signedPart = findContent(der, findContent(der, 0).start);
  const { start, end } = findContent(der, signedPart.end);
  const algorithm = der.toString("hex", start, end);
  const [name = "sha256"] =
    Object.entries(SIGNATURE_HASHES).find(([, pattern]) => pattern.test(algorithm)) ?? [];
  return new Bun.CryptoHasher(name as Bun.SupportedCryptoAlgorithms).update(der).digest();
}

/** The client's side of one exchange: `firstMessage`, then `answer`, then `verify`. */
export class Scram {
  readonly mechanism: string;
  readonly firstMessage: string;
  private readonly password: string;
  private readonly nonce = crypto.getRandomValues(Buffer.alloc(18)).toString("base64");
  private readonly binding: Buffer;
  private serverSignature: string | undefined;

  /** With `certificate`, it binds to the TLS session if the server offers that. */
  constructor(password: string, offered: string[], certificate: Buffer | undefined) {
    const binds = certificate !== undefined && offered.includes(SCRAM_WITH_BINDING);
    if (!binds && !offered.includes(SCRAM))
      throw new Error(`The server offers only ${offered.join(" ").trim()} to sign in.`);
    // "y" says that this side could have bound, so that the server notices a hidden offer.
    const unbound = certificate ? "y,," : "n,,";
    const header = binds ? "p=tls-server-end-point,," : unbound;
    this.password = password;
    this.mechanism = binds ? SCRAM_WITH_BINDING : SCRAM;
    this.firstMessage = `${header}n=,r=${this.nonce}`;
    this.binding = Buffer.concat([
      Buffer.from(header),
      ...(binds ? [hashCertificate(certificate)] : []),
    ]);
  }

  async answer(challenge: string): Promise<string> {
    const [, nonce = "", salt = "", count] = /^r=([^,]+),s=([^,]+),i=(\d+)/.exec(challenge) ?? [];
    const iterations = Number(count);
    if (!nonce.startsWith(this.nonce) || !(iterations >= 1 && iterations <= MAX_ITERATIONS))
      throw new Error("The server's SCRAM challenge is not valid.");
    const salted = await saltPassword(this.password, Buffer.from(salt, "base64"), iterations);
    const unproved = `c=${this.binding.toString("base64")},r=${nonce}`;
    const transcript = `n=,r=${this.nonce},${challenge},${unproved}`;
    const clientKey = hmac(salted, "Client Key");
    const signature = hmac(new Bun.CryptoHasher("sha256").update(clientKey).digest(), transcript);
    const proof = clientKey.map((byte, index) => byte ^ (signature[index] as number));
    this.serverSignature = hmac(hmac(salted, "Server Key"), transcript).toString("base64");
    return `${unproved},p=${proof.toBase64()}`;
  }

  /** Throws unless the server has shown that it knows the password too. */
  verify(outcome: string): void {
    if (!this.serverSignature || outcome.split(",")[0] !== `v=${this.serverSignature}`)
      throw new Error("The server could not prove that it knows the password.");
  }
}
