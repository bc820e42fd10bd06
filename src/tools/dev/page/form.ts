import type { Trial, TrialFile } from "../../runner/trial.ts";
import { jsonObject, jsonOfTypedText } from "../../runner/typed-text.ts";
import type { ShownQuery } from "../console-state.ts";
import { element } from "./dom.ts";

type Variable = ShownQuery["variables"][number];
type Control = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement;

/**
 * What has been typed outlasts a reload of the query. Who the caller is carries over from one query
 * to the next.
 */
const typed = new Map<string, string>();

function remembered<Kind extends Control>(key: string, control: Kind): Kind {
  control.value = typed.get(key) ?? "";
  control.addEventListener("input", () => typed.set(key, control.value));
  return control;
}

function checkbox(
  key: string,
  id: string,
  label: string,
  initially = false,
): [HTMLInputElement, HTMLElement] {
  const checked = typed.has(key) ? typed.get(key) === "true" : initially;
  const box = element("input", {
    id,
    type: "checkbox",
    checked,
    oninput: () => typed.set(key, String(box.checked)),
  });
  return [box, element("label", { className: "check" }, box, label)];
}

function placeholderOf({ provided, optional, default: fallback }: Variable): string {
  if (provided) return "from the scopes";
  return fallback !== undefined ? JSON.stringify(fallback) : optional ? "left out" : "";
}

function controlFor(variable: Variable, prefix: string): Control {
  const { name, shape } = variable;
  const [id, placeholder] = [`${prefix}variable-${name}`, placeholderOf(variable)];
  const choices = shape.type === "boolean" ? [true, false] : shape.json ? undefined : shape.enum;
  if (choices) {
    const options = choices.map((choice) =>
      element("option", { value: String(choice) }, String(choice)),
    );
    return element(
      "select",
      { id },
      element("option", { value: "" }, placeholder && `(${placeholder})`),
      ...options,
    );
  }
  const isJson = shape.json || !shape.type || shape.type === "array" || shape.type === "object";
  return isJson
    ? element("textarea", { id, placeholder: placeholder || "JSON", rows: 2, spellcheck: false })
    : element("input", { id, placeholder, autocomplete: "off", spellcheck: false });
}

interface Field {
  row: HTMLElement;
  /** Its JSON, unless it is left out. */
  read(): [name: string, json: string][];
  /** For a file variable: the file, if one has been picked. */
  readFile(): Promise<[name: string, file: TrialFile][]>;
}

async function toTrialFile(file: File): Promise<TrialFile> {
  const reader = new FileReader();
  await new Promise((done) => Object.assign(reader, { onloadend: done }).readAsDataURL(file));
  const url = String(reader.result);
  return {
    name: file.name,
    type: file.type,
    base64: url.includes(",") ? url.slice(url.lastIndexOf(",") + 1) : "",
  };
}

function fieldFor(query: ShownQuery, variable: Variable, prefix: string): Field {
  const { name, shape, optional, provided, type, doc } = variable;
  const key = provided ? `provided ${name}` : `${query.id} ${name}`;
  const picker =
    shape.file &&
    element("input", {
      id: `${prefix}variable-${name}`,
      type: "file",
      accept: shape.file.types?.join() ?? "",
    });
  const control = picker ?? remembered(key, controlFor(variable, prefix));
  const [isNull, nullLabel] = checkbox(`${key} null`, `${prefix}null-${name}`, "null");
  isNull.ariaLabel = `Send null as ${name}`;
  const label = element("label", { htmlFor: control.id }, name);
  const about = element(
    "small",
    {},
    element("code", {}, type),
    provided && " provided",
    doc && ` ${doc}`,
  );
  return {
    row: element(
      "div",
      { className: "field" },
      element("div", {}, label, about),
      control,
      shape.nullable && nullLabel,
    ),
    async readFile() {
      const file = picker?.files?.[0];
      return file && !isNull.checked ? [[name, await toTrialFile(file)]] : [];
    },
    read() {
      if (shape.nullable && isNull.checked) return [[name, "null"]];
      if (picker) return [];
      const canBeEmpty = shape.type === "string" && !shape.enum && !optional && !provided;
      return control.value === "" && !canBeEmpty
        ? []
        : [[name, jsonOfTypedText(shape, control.value)]];
    },
  };
}

function parseHeaders(text: string): Record<string, string> {
  const lines = text.split("\n").filter((line) => line.trim() !== "");
  return Object.fromEntries(
    lines
      .map((line) => line.split(/:(.*)/s))
      .map(([name = "", value = ""]) => [name.trim(), value.trim()]),
  );
}

/** `prefix` keeps its ids apart from those of another form on the page. */
export function formFor(
  query: ShownQuery,
  prefix: string,
  run: (trial: Trial) => void,
): HTMLFormElement {
  const [sent, provided] = [false, true].map((wanted) =>
    query.variables
      .filter((one) => one.provided === wanted)
      .map((one) => fieldFor(query, one, prefix)),
  ) as [Field[], Field[]];
  const placeholder = "Authorization: Bearer …";
  const headers = remembered(
    "headers",
    element("textarea", { id: `${prefix}headers`, rows: 1, placeholder, spellcheck: false }),
  );
  const [scopes, scopesLabel] = checkbox("scopes", `${prefix}scopes`, "Run scopes", true);
  const button = (value: Trial["mode"], text: string, className = ""): HTMLElement =>
    element("button", { id: prefix + value, value, className }, text);
  const isMutation = query.entry.kind !== "read";
  const form = element(
    "form",
    { ariaLabel: "Variables" },
    ...[...sent, ...provided].map(({ row }) => row),
    element(
      "div",
      { className: "field" },
      element(
        "div",
        {},
        element("label", { htmlFor: headers.id }, "Headers"),
        element("small", {}, "one to a line"),
      ),
      headers,
      scopesLabel,
    ),
    element(
      "div",
      { className: "actions" },
      // Enter presses the first button, so that is the one that keeps nothing.
      button("run", isMutation ? "Run and roll back" : "Run", "main"),
      button("explain", "Explain"),
      button("analyze", "Analyze"),
      button("sql", "Show SQL"),
      isMutation && button("commit", "Run and commit", "danger"),
    ),
  );
  form.onkeydown = (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    form.requestSubmit();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const given = provided.flatMap((field) => field.read());
    const files = await Promise.all(sent.map((field) => field.readFile()));
    run({
      mode: ((event.submitter as HTMLButtonElement | null)?.value ?? "run") as Trial["mode"],
      variables: jsonObject(sent.flatMap((field) => field.read())),
      provided: given.length > 0 ? jsonObject(given) : undefined,
      files: Object.fromEntries(files.flat()),
      headers: parseHeaders(headers.value),
      scopes: scopes.checked,
    });
  };
  return form;
}
