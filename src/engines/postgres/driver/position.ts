/** A position in the write-ahead log, as sixteen hex digits, so that positions compare as text. */
export function toPosition(lsn: unknown): string | undefined {
  const halves = /^([\dA-F]+)\/([\dA-F]+)$/.exec(String(lsn))?.slice(1);
  return halves?.map((half) => half.padStart(8, "0")).join("");
}
