// A stored file's key is `f_` and 128 random bits. No other name in a folder or a bucket looks like
// that, and a key can be found inside any text.

/** As a regular expression that JavaScript and databases read alike. */
export const KEY_PATTERN = "f_[0-9a-f]{32}";

const WHOLE_KEY = new RegExp(`^${KEY_PATTERN}$`);

export const isFileKey = (value: unknown): value is string =>
  typeof value === "string" && WHOLE_KEY.test(value);

export const createFileKey = (): string =>
  `f_${Buffer.from(crypto.getRandomValues(new Uint8Array(16))).toString("hex")}`;
