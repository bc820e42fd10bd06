/** A character class, an escape, the start of a named group, or one character. */
const PART =
  /\[(?:\\.|[^\]\\])*\]|\\[pPu]\{[^}]*\}|(?:\\u\w{4})+|\\k<[^>]*>|\\c.|\\.|\(\?<(?![=!])|./gsu;
/** What Python lacks or reads otherwise, even under `re.ASCII`. */
const DIFFERS = /^\[\^?\]$|\\[pPsSuc]|^\[.*(?:\[|--|&&|~~|\|\|)/s;
const RESPELLED: Record<string, string> = {
  $: "\\Z",
  ".": "[^\\n\\r\\u2028\\u2029]",
  "(?<": "(?P<",
};

const escaped = (character: string | undefined): string =>
  `\\U${character?.codePointAt(0)?.toString(16).padStart(8, "0")}`;

let everyCharacter: string | undefined;
const spelled = new Map<string, string>();

/** The characters that JavaScript matches with this part, as plain ranges. */
function spellOut(part: string): string {
  everyCharacter ??= Array.from({ length: 0x110000 / 0x800 }, (_, block) =>
    block === 0xd800 / 0x800
      ? ""
      : String.fromCodePoint(...Array.from({ length: 0x800 }, (_, at) => block * 0x800 + at)),
  ).join("");
  const runs = everyCharacter.match(new RegExp(`${part}+`, "gu")) ?? [];
  const ranges = runs.map((run) => `${escaped(run)}-${escaped([...run.slice(-2)].at(-1))}`);
  return ranges.length > 0 ? `[${ranges.join("")}]` : "(?:(?!))";
}

/** A JavaScript pattern, as one that means the same to Python's `re` under `re.ASCII`. */
export function pythonPattern(pattern: string): string {
  return pattern.replace(PART, (part) => {
    if (part.startsWith("\\k")) return `(?P=${part.slice(3, -1)})`;
    if (/^\\u\w/.test(part)) return [...JSON.parse(`"${part}"`)].map(escaped).join("");
    if (!DIFFERS.test(part)) return RESPELLED[part] ?? part;
    if (!spelled.has(part)) spelled.set(part, spellOut(part));
    return spelled.get(part) as string;
  });
}
