import { readTemplate } from "../base/assets.ts";
import { print } from "./output.ts";

export async function runSyntax(): Promise<number> {
  print((await readTemplate("syntax.md")).trimEnd());
  return 0;
}
