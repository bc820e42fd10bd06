import { expect, test } from "bun:test";
import { loadWASM, OnigScanner, OnigString } from "vscode-oniguruma";
import { INITIAL, Registry } from "vscode-textmate";
import manifest from "../../editors/vscode/package.json";
import { MODIFIERS } from "../../src/language/header.ts";
import { ROOT } from "../support/project.ts";

const [{ scopeName, path }] = manifest.contributes.grammars;
await loadWASM(
  await Bun.file(Bun.resolveSync("vscode-oniguruma/release/onig.wasm", ROOT)).arrayBuffer(),
);
const grammar = await new Registry({
  onigLib: Promise.resolve({
    createOnigScanner: (patterns) => new OnigScanner(patterns),
    createOnigString: (text) => new OnigString(text),
  }),
  loadGrammar: () => Bun.file(`${ROOT}/editors/vscode/${path}`).json(),
}).loadGrammar(scopeName);

/** The innermost scope of the character after the mark. */
function scopeAt(marked) {
  let state = INITIAL;
  for (const line of marked.split("\n")) {
    const { tokens, ruleStack } = grammar.tokenizeLine(line.replace("‸", ""), state);
    const column = line.indexOf("‸");
    if (column !== -1) return tokens.find(({ endIndex }) => column < endIndex).scopes.at(-1);
    state = ruleStack;
  }
}

test.each([
  ["-- name: ‸getUser :one", "entity.name.function"],
  ["SELECT 1;\n\n-- name: ‸second", "entity.name.function"],
  ["SELECT 1; // name: b\n#‸id int", "variable.parameter"],
  ["SELECT 1 -- name: ‸b", "comment.line"],
  ["// a\n/* b\n c */\n#‸größe int", "variable.parameter"],
  ["#id ‸int(1..9) = 2 // why", "support.type"],
  ["#id int(1..‸9) = 2 // why", "constant.numeric"],
  ["#id int(1..9) = 2 // ‸why", "comment.line"],
  ["#url string = 'a‸//b'", "string.quoted.single"],
  ["#l rows(\n  ‸sku string\n)", "variable.other.property"],
  ["#l rows(\n  sku string\n)\n‸@live", "entity.name.function.decorator"],
  ["#l rows(\n-- name: ‸next", "entity.name.function"],
  ["@rateLimit ‸5/10s -- why", "string.unquoted.argument"],
  ["@rateLimit 5/10s -- ‸why", "comment.line"],
  ["SELECT a\n‸#> b", "keyword.operator"],
  ["SELECT a\n‸@> b", "keyword.operator"],
  ["‸select 1", "keyword.other.sql"],
  ["SELECT t.‸order", "meta.query"],
  ["SELECT ‸count(*)::int", "support.function"],
  ["SELECT count(*)::‸int", "support.type"],
  ["SELECT {‸post.id}", "variable.parameter"],
  ["SELECT 'it''s {‸x}'", "string.quoted.single"],
  ["SELECT E'\\' {‸x}'", "string.quoted.single"],
  ["SELECT '\\', {‸x}", "variable.parameter"],
  ['SELECT "{‸x}"', "string.quoted.double"],
  ["SELECT $a$ $$\n-- name: ‸x\n$a$", "string.quoted.dollar"],
  ["SELECT $$ ' $$, {‸x}", "variable.parameter"],
  ["SELECT /* /* */ {‸x} */", "comment.block"],
  ["SELECT 1 +-- ‸{x}", "comment.line"],
  ["SELECT {> ‸visible(a = b)}", "entity.name.function"],
  ["/*# ‸if a.given */", "keyword.control"],
  ["SELECT /*# if !‸a */", "variable.parameter"],
  ["SELECT 1;\n-- step: ‸post", "entity.name.section"],
  ...MODIFIERS.map((name) => [`:one ‸:${name}`, "storage.modifier"]),
])("%j is %s", (marked, scope) => {
  expect(scopeAt(marked)).toBe(`${scope}.squeal`);
});
