import {
  FILTER_OPERATORS,
  type PageRequest,
  type RowFilter,
  type TextCell,
} from "../../../database/browsing.ts";
import type { TableOutline } from "../../../model/schema.ts";
import { CELL_LENGTH, PAGE_ROWS } from "../console-state.ts";
import type { RowPage } from "../table-actions.ts";
import { ask } from "./ask.ts";
import {
  badge,
  type Child,
  cellView,
  element,
  fill,
  plural,
  quiet,
  table as tableView,
} from "./dom.ts";
import { failureView, Panel } from "./panel.ts";
import { editRow } from "./row-editor.ts";

// The table browser. What it shows is all in the page's address, so Back and a reload work.

type View = Pick<PageRequest, "filters" | "sort" | "offset">;

const rows = new Panel("rows");
let shownKey: string | undefined;

export function linkToRows(written: string, view: Partial<View> = {}): string {
  const parts = Object.keys(view).length > 0 ? [written, JSON.stringify(view)] : [written];
  return `#data/${parts.map(encodeURIComponent).join("/")}`;
}

function readView(text: string | undefined): View {
  try {
    return { filters: [], offset: 0, ...JSON.parse(text ?? "{}") };
  } catch {
    return { filters: [], offset: 0 };
  }
}

function go({ written }: TableOutline, view: View): void {
  location.hash = linkToRows(written, view);
}

const printFilter = ({ column, operator, value }: RowFilter): string =>
  [column, operator, ...(operator.startsWith("is ") ? [] : [JSON.stringify(value)])].join(" ");

function filterForm(table: TableOutline, view: View): HTMLElement {
  const select = (id: string, ariaLabel: string, values: readonly string[]): HTMLSelectElement =>
    element(
      "select",
      { id, ariaLabel },
      ...values.map((value) => element("option", { value }, value)),
    );
  const column = select(
    "filter-column",
    "Column",
    table.columns.map(({ name }) => name),
  );
  const operator = select("filter-operator", "Operator", FILTER_OPERATORS);
  const value = element("input", { id: "filter-value", ariaLabel: "Value", autocomplete: "off" });
  const withFilters = (filters: RowFilter[]): void => go(table, { ...view, filters, offset: 0 });
  const chips = view.filters.map((filter) =>
    element(
      "button",
      {
        type: "button",
        className: "badge read",
        title: "Remove this filter",
        onclick: () => withFilters(view.filters.filter((other) => other !== filter)),
      },
      `${printFilter(filter)} ×`,
    ),
  );
  const form = element(
    "form",
    { className: "bar", ariaLabel: "Filters" },
    column,
    operator,
    value,
    element("button", { id: "add-filter" }, "Filter"),
    ...chips,
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    const filter = { column: column.value, operator: operator.value, value: value.value };
    withFilters([...view.filters, filter as RowFilter]);
  };
  return form;
}

/** A foreign key's cell leads to the row that it refers to. */
function cellOf(table: TableOutline, column: string, cell: TextCell): Child {
  if (cell === null) return cellView(cell);
  const characters = [...cell];
  if (characters.length > CELL_LENGTH) return `${characters.slice(0, CELL_LENGTH).join("")}…`;
  const key = table.foreignKeys.find(
    ({ columns }) => columns.length === 1 && columns[0] === column,
  );
  if (!key) return cell;
  const filters: RowFilter[] = [{ column: key.parentColumns[0] ?? "", operator: "=", value: cell }];
  return element("a", { href: linkToRows(key.parent, { filters }) }, cell);
}

function headingOf(table: TableOutline, view: View, column: string): HTMLElement {
  const { sort } = view;
  const isSorted = sort?.column === column;
  const next = isSorted && sort.descending ? undefined : { column, descending: isSorted };
  const onclick = (): void => go(table, { ...view, sort: next, offset: 0 });
  const arrow = isSorted && (sort.descending ? " ↓" : " ↑");
  return element("button", { id: `sort-${column}`, className: "plain", onclick }, column, arrow);
}

function pager(table: TableOutline, view: View, page: RowPage): HTMLElement {
  const { offset, filters } = view;
  const end = offset + page.rows.length;
  const estimate =
    filters.length === 0 && page.estimate !== undefined && page.estimate > end
      ? page.estimate
      : undefined;
  const total = page.hasMore
    ? estimate && ` of about ${estimate.toLocaleString("en")}`
    : ` of ${end}`;
  const turn = (text: string, to: number, disabled: boolean): HTMLElement =>
    element(
      "button",
      { id: `page-${text}`, disabled, onclick: () => go(table, { ...view, offset: to }) },
      text,
    );
  return element(
    "div",
    { className: "bar" },
    turn("Previous", Math.max(0, offset - PAGE_ROWS), offset === 0),
    turn("Next", end, !page.hasMore),
    quiet(end === offset ? plural(0, "row") : `Rows ${offset + 1} to ${end}${total || ""}`),
  );
}

function openEditor(table: TableOutline, view: View, key?: string[]): void {
  fill("row-notice");
  editRow(table, key, () => loadRows(table, view)).catch((error: Error) => {
    fill("row-notice", failureView("Not opened", error.message));
    loadRows(table, view);
  });
}

function loadRows(table: TableOutline, view: View): void {
  void rows.load(async () => {
    const page = await ask("rows", { table: table.written, ...view });
    const names = table.columns.map(({ name }) => name);
    const canEdit = table.kind === "table";
    const body = page.rows.map(({ key, cells }) => [
      ...(canEdit
        ? [
            element(
              "button",
              { className: "plain edit", onclick: () => openEditor(table, view, key) },
              "Edit",
            ),
          ]
        : []),
      ...cells.map((cell, index) => cellOf(table, names[index] ?? "", cell)),
    ]);
    const headings = [
      ...(canEdit ? [""] : []),
      ...names.map((name) => headingOf(table, view, name)),
    ];
    return [tableView(`Rows of ${table.written}`, headings, body), pager(table, view, page)];
  });
}

/** `address` is the table's name and its view, as `linkToRows` writes them. */
export function showData(tables: TableOutline[], [written, viewText]: string[]): void {
  const table = tables.find((one) => one.written === written) ?? tables[0];
  fill(
    "table-list",
    ...tables.map((one) =>
      element(
        "a",
        {
          id: `table-${one.written}`,
          href: linkToRows(one.written),
          ariaCurrent: one === table ? "page" : null,
        },
        one.written,
      ),
    ),
  );
  if (!table) {
    rows.clear();
    fill("table-head", quiet("The schema has no tables."));
    return;
  }
  const view = readView(table.written === written ? viewText : undefined);
  loadRows(table, view);
  // A save in the editor must not wipe a filter that is being typed.
  const key = JSON.stringify([table, view]);
  if (key === shownKey) return;
  shownKey = key;
  const add = element(
    "button",
    { id: "add-row", onclick: () => openEditor(table, view) },
    "Add a row",
  );
  fill("row-notice");
  fill(
    "table-head",
    element(
      "div",
      { className: "title" },
      element("h2", {}, table.written),
      badge(table.kind),
      table.secured && badge("row-level security"),
      table.kind === "table" && add,
    ),
    filterForm(table, view),
  );
}
