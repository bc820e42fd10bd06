import { type CompletionItem, CompletionItemKind as Kind } from "vscode-languageserver";
import { BUILT_IN_SCOPES, REPLACEABLE_LINES } from "../../language/built-in-scopes.ts";
import { MODIFIERS } from "../../language/header.ts";
import { variableName } from "../../language/tokens.ts";
import { BUILT_IN_TYPE_NAMES } from "../../shapes/declared.ts";
import type { Cursor } from "./cursor.ts";
import { describeScope } from "./hover.ts";
import { type Suggestion, toItems } from "./suggestions.ts";
import { MODIFIER_MEANINGS, TYPE_FORMS } from "./vocabulary.ts";

const MODIFIER = /^\s*(?:(?:--|\/\/)\s*name\s*:\s*[^\s:]+\s*)?(?::\w+\s*)*:$/i;
const VARIABLE_TYPE = /^\s*#[\p{L}\p{N}_]+\??(?:\s*:\s*|\s+)$/u;
/** After `json(`, or after a field's name in `rows(…)` or `{…}`. */
const INNER_TYPE = /(?:json\(\s*|(?:rows\(|[{,]|^)\s*[\p{L}\p{N}_]+\??(?:\s*:\s*|\s+))$/iu;

function scopes(cursor: Cursor): Suggestion[] {
  const own = Object.keys(cursor.config?.settings.scopes ?? {});
  return [
    ...new Set([...own, ...BUILT_IN_SCOPES.keys(), ...REPLACEABLE_LINES.map(({ name }) => name)]),
  ].map((name) => ({
    label: name,
    kind: Kind.Function,
    detail: BUILT_IN_SCOPES.get(name)?.example,
    documentation: describeScope(name, cursor),
  }));
}

function types({ config, knowledge }: Cursor): Suggestion[] {
  const type = (label: string, detail?: string): Suggestion => ({
    label,
    kind: Kind.TypeParameter,
    detail,
  });
  return [
    ...BUILT_IN_TYPE_NAMES.map((name) => type(name)),
    ...Object.entries(TYPE_FORMS).map(([name, example]) => type(name, example)),
    ...[...(config?.namedTypes.keys() ?? [])].map((name) => type(name, "From the config")),
    ...knowledge.typeNames.map((name) => type(name, "From the schema")),
  ];
}

/** Those that the SQL uses, and that nothing declares yet. */
function undeclared(cursor: Cursor): Suggestion[] {
  const declared = cursor.expand().variables.map(({ name }) => name);
  return cursor.query.body
    .flatMap((token) => (token.kind === "variable" ? [variableName(token)] : []))
    .filter(
      (name) =>
        !name.includes(".") &&
        !declared.includes(name) &&
        !cursor.config?.providedVariables.has(name),
    )
    .map((label) => ({ label, kind: Kind.Variable }));
}

function suggest(cursor: Cursor, lead: string): Suggestion[] {
  if (MODIFIER.test(lead)) {
    return MODIFIERS.map((label) => ({
      label,
      kind: Kind.Keyword,
      documentation: MODIFIER_MEANINGS[label],
    }));
  }
  if (/^\s*@$/.test(lead)) return scopes(cursor);
  if (/^\s*#$/.test(lead)) return undeclared(cursor);
  const isPastType = /^\s*[@:]|\/\/|--|=|(?:enum|identifier|file)\([^)]*$/i.test(lead);
  return !isPastType && (VARIABLE_TYPE.test(lead) || INNER_TYPE.test(lead)) ? types(cursor) : [];
}

export function completeHeader(cursor: Cursor): CompletionItem[] {
  const lead = cursor.lineBefore.replace(/[\p{L}\p{N}_]*$/u, "");
  return toItems(cursor, suggest(cursor, lead), cursor.lineBefore.length - lead.length);
}
