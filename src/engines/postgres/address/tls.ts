import { existsSync, readdirSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { Failure } from "../../../base/diagnostics.ts";
import type { Keywords } from "./connection-string.ts";
import { type Environment, userFile } from "./files.ts";
import { choose } from "./keywords.ts";

const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;
export type SslMode = (typeof SSL_MODES)[number];

/** Each version of TLS, with OpenSSL's flag that turns it off. */
const PROTOCOLS = {
  tlsv1: 0x0400_0000,
  "tlsv1.1": 0x1000_0000,
  "tlsv1.2": 0x0800_0000,
  "tlsv1.3": 0x2000_0000,
};

/**
 * Where Debian, Red Hat, SUSE, and Alpine or macOS keep the certificates that the system trusts.
 */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** Both drivers take these, which are those of `node:tls`. */
export interface TlsOptions {
  /** Always spelled out: where it is missing, NODE_TLS_REJECT_UNAUTHORIZED decides. */
  rejectUnauthorized: boolean;
  ca?: string[];
  crl?: string[];
  cert?: string;
  key?: string;
  passphrase?: string;
  servername?: string;
  secureOptions?: number;
  checkServerIdentity?: (
    hostname: string,
    certificate: import("node:tls").PeerCertificate,
  ) => Error | undefined;
}

const read = (path: string): string => readFileSync(path, "utf8");

/** Reads the files of a folder that `openssl rehash` has prepared. */
function readHashed(directory: string, pattern: RegExp): string[] {
  return readdirSync(directory)
    .filter((name) => pattern.test(name))
    .map((name) => read(join(directory, name)));
}

/** What OpenSSL trusts, and so libpq. Left to itself, Bun would add NODE_EXTRA_CA_CERTS. */
async function readSystemRoots(env: Environment): Promise<string[]> {
  const bundle = env.SSL_CERT_FILE || SYSTEM_BUNDLES.find(existsSync);
  const directories = env.SSL_CERT_DIR?.split(delimiter).filter(existsSync) ?? [];
  return [
    ...(bundle ? [read(bundle)] : (await import("node:tls")).rootCertificates),
    ...directories.flatMap((directory) => readHashed(directory, /^[\da-f]{8}\.\d+$/)),
  ];
}

function protocolFlags(keywords: Keywords): number {
  const versions = Object.keys(PROTOCOLS);
  const indexOf = (name: string, fallback: string): number => {
    const index = versions.indexOf(keywords.get(name)?.toLowerCase() || fallback);
    if (index === -1) throw new Failure(`${name} must be one of TLSv1, TLSv1.1, TLSv1.2, TLSv1.3.`);
    return index;
  };
  const lowest = indexOf("ssl_min_protocol_version", "tlsv1");
  const highest = indexOf("ssl_max_protocol_version", "tlsv1.3");
  if (lowest > highest)
    throw new Failure("ssl_min_protocol_version is above ssl_max_protocol_version.");
  return Object.values(PROTOCOLS)
    .filter((_, index) => index < lowest || index > highest)
    .reduce((flags, flag) => flags | flag, 0);
}

/**
 * What a connection string and libpq's variables ask of TLS. Files are read at each use, so they
 * can be renewed.
 */
export class TlsPolicy {
  readonly mode: SslMode;
  private readonly keywords: Keywords;
  private readonly env: Environment;
  private readonly secureOptions: number;
  private readonly certificateMode: "disable" | "allow";

  constructor(keywords: Keywords, env: Environment) {
    const trustsSystem = keywords.get("sslrootcert") === "system";
    this.mode = choose(keywords, "sslmode", SSL_MODES) ?? (trustsSystem ? "verify-full" : "prefer");
    if (trustsSystem && this.mode !== "verify-full") {
      throw new Failure(`sslrootcert=system needs sslmode=verify-full, not ${this.mode}.`);
    }
    const isDirect = choose(keywords, "sslnegotiation", ["postgres", "direct"]) === "direct";
    if (isDirect && SSL_MODES.indexOf(this.mode) < SSL_MODES.indexOf("require")) {
      throw new Failure(
        `sslnegotiation=direct needs sslmode=require or stricter, not ${this.mode}.`,
      );
    }
    this.keywords = keywords;
    this.env = env;
    this.secureOptions = protocolFlags(keywords);
    this.certificateMode = choose(keywords, "sslcertmode", ["disable", "allow"]) ?? "allow";
  }

  /** Whether to encrypt, for each try in turn. */
  get tries(): boolean[] {
    if (this.mode === "allow") return [false, true];
    if (this.mode === "prefer") return [true, false];
    return [this.mode !== "disable"];
  }

  /** The file that a keyword names, or else libpq's default for it, if that exists. */
  private findFile(keyword: string, defaultName: string): string | undefined {
    const defaultPath = userFile(this.env, join(".postgresql", defaultName), defaultName);
    return this.keywords.get(keyword) || (existsSync(defaultPath) ? defaultPath : undefined);
  }

  private readClientCertificate(): Partial<TlsOptions> {
    const certificate =
      this.certificateMode === "disable" ? undefined : this.findFile("sslcert", "postgresql.crt");
    if (!certificate || !existsSync(certificate)) return {};
    const key = this.findFile("sslkey", "postgresql.key");
    if (!key) throw new Error(`The certificate ${certificate} needs an sslkey.`);
    return {
      cert: read(certificate),
      key: read(key),
      passphrase: this.keywords.get("sslpassword"),
    };
  }

  private readRevocations(): string[] {
    const directory = this.keywords.get("sslcrldir");
    const file = directory ? this.keywords.get("sslcrl") : this.findFile("sslcrl", "root.crl");
    return [
      ...(file ? [read(file)] : []),
      ...(directory ? readHashed(directory, /^[\da-f]{8}\.r\d+$/) : []),
    ];
  }

  /**
   * libpq refuses to verify with no `sslrootcert`. Squeal then trusts what any Node program does.
   */
  private async readAuthorities(root: string | undefined): Promise<string[]> {
    if (root !== undefined && root !== "system") return [readRoots(root)];
    const extra = root === undefined ? this.env.NODE_EXTRA_CA_CERTS : undefined;
    return [
      ...(await readSystemRoots(this.env)),
      ...(extra && existsSync(extra) ? [read(extra)] : []),
    ];
  }

  /** The options for a server whose certificate should name `host`. */
  async optionsFor(host: string): Promise<TlsOptions> {
    const { mode, secureOptions } = this;
    const root = this.findFile("sslrootcert", "root.crt");
    const common = {
      ...this.readClientCertificate(),
      ...(secureOptions !== 0 && { secureOptions }),
      // A provider's proxy routes by this name, which is not the address if there is a `hostaddr`.
      ...(/^[^:]*[a-z][^:]*$/i.test(host) && { servername: host }),
    };
    const verifies = mode.startsWith("verify") || (mode === "require" && root !== undefined);
    if (!verifies) return { ...common, rejectUnauthorized: false };
    const { checkServerIdentity } = await import("node:tls");
    const crl = this.readRevocations();
    return {
      ...common,
      ...(crl.length > 0 && { crl }),
      rejectUnauthorized: true,
      ca: await this.readAuthorities(root),
      checkServerIdentity: (_, certificate) =>
        mode === "verify-full" ? checkServerIdentity(host, certificate) : undefined,
    };
  }
}

/** Given no certificate, a driver would fall back on its own roots. */
function readRoots(path: string): string {
  const text = read(path);
  if (!text.includes("CERTIFICATE-----")) throw new Error(`${path} holds no certificate.`);
  return text;
}
