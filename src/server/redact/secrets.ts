import { toWireValue, writtenAs } from "../../shapes/exact-json.ts";

const BASE64 = /^[A-Za-z0-9+/]{4,}={0,2}$/;
const SECRET_HEADER = /auth|key|token|secret|session|pass|signature|credential|jwt|assertion/;

/** The values of the request headers that may hold a credential, with and without a scheme such as `Bearer`. */
export function credentialsIn(headers: Headers): string[] {
  const values = [...headers].filter(([name]) => SECRET_HEADER.test(name)).map(([, value]) => value);
  return values.map((value) => value.replace(/^(bearer|basic) +/i, ""));
}

/**
 * Every piece of text in `secrets`, at any depth. The keys of the outermost objects are the names of variables, and are
 * left out. Deeper keys may be a caller's data, and count unless `isPublicName` says otherwise.
 */
export function collectTexts(secrets: unknown, isPublicName: (key: string) => boolean): Set<string> {
  const texts = new Set<string>();
  const seen = new Set<object>();
  const pending: { holder: object; isInVariable: boolean }[] = [{ holder: [secrets], isInVariable: false }];

  const addText = (text: string): void => {
    if (texts.has(text)) return;
    texts.add(text);
    // Bytes arrive as base64, and Postgres quotes them as hex.
    if (BASE64.test(text)) texts.add(Buffer.from(text, "base64").toString("hex"));
  };

  const addMember = (holder: object, key: string | number, isInVariable: boolean): void => {
    const value = toWireValue(Reflect.get(holder, key));
    if (typeof value === "string") {
      addText(value);
    } else if (typeof value === "number") {
      texts.add(String(value));
      texts.add(writtenAs(holder, key) ?? "");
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
      if (isInVariable && !isPublicName(key)) texts.add(key);
      addMember(holder, key, true);
    }
  }
  texts.delete("");
  return texts;
}
