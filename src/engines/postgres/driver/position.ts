export const INSERT_POSITION = "SELECT pg_catalog.pg_current_wal_insert_lsn()";

/** A position in the write-ahead log, as sixteen hex digits, so that positions compare as text. */
export function toPosition(lsn: unknown): string | undefined {
  const halves = /^([\dA-F]+)\/([\dA-F]+)$/.exec(String(lsn))?.slice(1);
  return halves?.map((half) => half.padStart(8, "0")).join("");
}
