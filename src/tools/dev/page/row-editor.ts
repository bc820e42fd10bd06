import type { TextCell } from "../../../database/browsing.ts";
import type { ColumnOutline, TableOutline } from "../../../model/schema.ts";
import { isJson } from "../../runner/typed-text.ts";
import { ask } from "./ask.ts";
import { byId, element, fill } from "./dom.ts";
import { failureView } from "./panel.ts";

interface Field {
  row: HTMLElement;
  /** Undefined if it has not been changed. In a new row, the column then gets its default. */
  read(): TextCell | undefined;
}

/** `stored` is undefined for a new row. */
function fieldFor(column: ColumnOutline, index: number, stored: TextCell | undefined): Field {
  const { name, type, nullable, isGenerated } = column;
  const isNew = stored === undefined;
  const control = element("textarea", {
    id: `cell-${index}`,
    value: stored ?? "",
    placeholder: isNew ? (column.default ?? "") : "",
    rows: Math.min(8, (stored ?? "").split("\n").length),
    readOnly: isGenerated,
    spellcheck: false,
  });
  const isNull = element("input", {
    type: "checkbox",
    checked: stored === null,
    ariaLabel: `${name} is null`,
  });
  const initial = control.value;
  let wasTypedIn = false;
  control.oninput = () => {
    wasTypedIn = true;
    isNull.checked = false;
  };
  return {
    row: element(
      "div",
      { className: "field" },
      element(
        "div",
        {},
        element("label", { htmlFor: control.id }, name),
        element("small", {}, element("code", {}, column.labels?.join(" | ") ?? type)),
      ),
      control,
      nullable && !isGenerated && element("label", { className: "check" }, isNull, "null"),
    ),
    read() {
      if (isNull.checked) return stored === null ? undefined : null;
      if (isNew ? !wasTypedIn : stored !== null && control.value === initial) return undefined;
      if (/^jsonb?$/i.test(type) && !isJson(control.value))
        throw new Error(`${name} is not valid JSON.`);
      // A textarea turns every line break into \n.
      return stored?.includes("\r\n") ? control.value.replaceAll("\n", "\r\n") : control.value;
    },
  };
}

/** Opens a dialog for one row, or with no `key`, for a new one. `onChange` runs after a write. */
export async function editRow(
  table: TableOutline,
  key: string[] | undefined,
  onChange: () => void,
): Promise<void> {
  const dialog = byId<HTMLDialogElement>("row-editor");
  const { written, columns } = table;
  // The list has only the start of a long value, and may be out of date.
  const stored = key && (await ask("readRow", { table: written, key }));
  const fields = columns.map((column, index) => fieldFor(column, index, stored?.[index]));
  const write = async (work: () => Promise<unknown>): Promise<void> => {
    try {
      await work();
      dialog.close();
      onChange();
    } catch (error) {
      fill("row-failure", failureView("Not saved", (error as Error).message));
    }
  };
  const save = async (): Promise<unknown> => {
    const changes = columns.flatMap(({ name: column }, index) => {
      const to = fields[index]?.read();
      return to === undefined ? [] : { column, from: stored?.[index] ?? null, to };
    });
    if (key) return changes.length > 0 && ask("updateRow", { table: written, key, changes });
    return ask("insertRow", {
      table: written,
      values: changes.map(({ column, to }) => [column, to]),
    });
  };
  const remove = (): void => {
    if (key && confirm(`Delete this row of ${written}? Rows that refer to it may go too.`))
      void write(() => ask("deleteRow", { table: written, key }));
  };
  const form = element(
    "form",
    {},
    element(
      "div",
      { className: "title" },
      element("h2", {}, key ? `A row of ${written}` : `A new row of ${written}`),
    ),
    ...fields.map(({ row }) => row),
    element("div", { id: "row-failure" }),
    element(
      "div",
      { className: "actions" },
      element("button", { className: "main" }, "Save"),
      element("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
      key && element("button", { type: "button", className: "danger", onclick: remove }, "Delete"),
    ),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    void write(save);
  };
  dialog.replaceChildren(form);
  dialog.showModal();
}
