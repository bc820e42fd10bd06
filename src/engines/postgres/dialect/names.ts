const MAX_NAME_BYTES = 63;

/** Postgres cuts a longer name, and says so only in a notice. */
export const fitsAsName = (name: string): boolean =>
  new TextEncoder().encode(name).length <= MAX_NAME_BYTES;

export const quoteIdentifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;
