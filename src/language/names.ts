// The names of a query's functions. Two queries of one file must not share them.

/** `list-notes`, `list_notes` and `ListNotes` all give `ListNotes`. */
export function pascalCase(name: string): string {
  const words = name.normalize("NFC").split(/[^\p{L}\p{Nd}\p{Mn}\p{Mc}]|\P{ID_Continue}/u);
  const shouted = name === name.toUpperCase();
  const joined = words
    .map((word) =>
      word.replace(
        /^(.)(.*)$/su,
        (_, first, rest) => first.toUpperCase() + (shouted ? rest.toLowerCase() : rest),
      ),
    )
    .join("");
  return /^\p{ID_Start}/u.test(joined) ? joined : `_${joined}`;
}

export const camelCase = (name: string): string =>
  pascalCase(name).replace(/^./u, (first) => first.toLowerCase());
