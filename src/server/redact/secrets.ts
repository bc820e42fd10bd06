import { toWireValue, writtenAs } from "../../shapes/exact-json.ts";

/**
 * Every piece of text in `secrets`, at any depth. The keys of the outermost objects are the names
 * of variables, and are left out. Deeper keys may be a caller's data, and count unless
 * `isPublicName` says otherwise.
 */
export function collectTexts(secrets: unknown, isPublicName: (key: string) => boolean): string[] {
  const texts: string[] = [];
  const seen = new Set<object>();
  const pending: { holder: object; isInVariable: boolean }[] = [
    { holder: [secrets], isInVariable: false },
  ];

  const addMember = (holder: object, key: string | number, isInVariable: boolean): void => {
    const value = toWireValue(Reflect.get(holder, key));
    if (typeof value === "string") {
      texts.push(value);
    } else if (typeof value === "number") {
      const written = writtenAs(holder, key);
      texts.push(String(value));
      if (written !== undefined) texts.push(written);
    } else if (typeof value === "object" && value !== null && !seen.has(value)) {
      seen.add(value);
      pending.push({ holder: value, isInVariable });
    }
  };

  for (let next = pending.pop(); next; next = pending.pop()) {
    const { holder, isInVariable } = next;
    if (Array.isArray(holder)) {
      for (let index = 0; index < holder.length; index++) addMember(holder, index, isInVariable);
      continue;
    }
    for (const key of Object.keys(holder)) {
      if (isInVariable && !isPublicName(key)) texts.push(key);
      addMember(holder, key, true);
    }
  }
  return texts;
}
