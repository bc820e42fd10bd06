const WIDTH = 100;

/** A word, or a run of text that must stay on one line: a code span or a link. */
const UNBREAKABLE = /(?:`[^`]*`|\[[^\]]*\]\([^)]*\)|\S)+/g;

/** Wraps a paragraph. Lines after the first start with `indent`. */
export function wrap(text: string, indent = ""): string {
  const [first = "", ...rest] = text.match(UNBREAKABLE) ?? [];
  const lines: string[] = [];
  let line = first;
  for (const word of rest) {
    if (line.length + 1 + word.length <= WIDTH) {
      line += ` ${word}`;
    } else {
      lines.push(line);
      line = indent + word;
    }
  }
  return [...lines, line].join("\n");
}

export const bullets = (items: string[]): string =>
  items.map((item) => wrap(`- ${item}`, "  ")).join("\n");

/** Joins headings, paragraphs and lists, leaving out the empty ones. */
export const blocks = (parts: (string | undefined)[]): string => parts.filter(Boolean).join("\n\n");

export const code = (text: string): string => `\`${text}\``;
