import { namesSecret } from "../../../model/audit/names.ts";
import { baseOf, type PgType } from "../values/types.ts";

/** Whether a column may hold a secret. An enum, a flag, a time or a float cannot. */
export function looksSecret(name: string, type: PgType): boolean {
  const { builtIn = "", labels } = baseOf(type);
  if (labels || /^(bool|date|time.*|interval|float[48])$/.test(builtIn)) return false;
  return namesSecret(name, /^(int[248]|numeric)$/.test(builtIn) ? "number" : "text");
}
