import type { ShownQuery } from "../console-state.ts";
import { ask } from "./ask.ts";
import { byId, type Child, element, fill, quiet } from "./dom.ts";
import { formFor } from "./form.ts";
import { Panel } from "./panel.ts";
import { problemView } from "./problems.ts";
import { codeCard, runView } from "./result.ts";

const CHECK_AFTER_MS = 250;
const STORED = "squeal scratch pad";

const text = byId<HTMLTextAreaElement>("scratch-text");
const path = byId<HTMLInputElement>("scratch-path");
const [checks, result, saved] = ["scratch-query", "scratch-result", "scratch-saved"].map(
  (id) => new Panel(id),
) as [Panel, Panel, Panel];
let timer: ReturnType<typeof setTimeout> | undefined;

const readDraft = (): { path: string; text: string } => ({
  path: path.value.trim(),
  text: text.value,
});

function queryView(query: ShownQuery, count: number): Child[] {
  const form = formFor(
    query,
    "scratch-",
    (trial) => void result.load(() => runView(query, trial), "Running…"),
  );
  return [
    count > 1 && quiet(`This is ${query.entry.name}, the last of ${count} queries.`),
    form,
    element(
      "div",
      { className: "cards" },

      codeCard("Result type", query.result),
    ),
  ];
}

export function checkDraft(): Promise<void> {
  clearTimeout(timer);
  return checks.load(async () => {
    if (text.value.trim() === "") return [quiet("Type a query, as you would in a .squeal file.")];
    const { queries, diagnostics } = await ask("checkDraft", readDraft());
    const last = queries.at(-1);
    return [...diagnostics.map(problemView), ...(last ? queryView(last, queries.length) : [])];
  });
}

text.value = sessionStorage.getItem(STORED) ?? "";
text.oninput = () => {
  sessionStorage.setItem(STORED, text.value);
  saved.clear();
  // The form is for the old text, and must not run it.
  byId("scratch-query").querySelector("form")?.setAttribute("inert", "");
  clearTimeout(timer);
  timer = setTimeout(checkDraft, CHECK_AFTER_MS);
};
text.onkeydown = async (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  fill("scratch-result");
  await checkDraft();
  byId("scratch-query").querySelector<HTMLFormElement>("form:not([inert])")?.requestSubmit();
};

byId<HTMLFormElement>("scratch-save").onsubmit = (event) => {
  event.preventDefault();
  const draft = readDraft();
  void saved.load(async () => {
    await ask("saveDraft", draft);
    return [quiet(`Saved as ${draft.path}. Callers can now run it.`)];
  });
};
