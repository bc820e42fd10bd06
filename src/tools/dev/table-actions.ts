import * as T from "@sinclair/typebox";
import { type BrowsedRow, FILTER_OPERATORS, type TableBrowser } from "../../database/browsing.ts";
import type { Link } from "../../database/lender.ts";
import { RequestError } from "../../model/request-error.ts";
import type { TableOutline } from "../../model/schema.ts";
import { ANY_TABLE } from "../../model/whitelist/entry.ts";
import { badRequest } from "../../server/errors.ts";
import { defineAction } from "./actions.ts";
import { CELL_LENGTH, PAGE_ROWS } from "./console-state.ts";
import type { Stage } from "./stage.ts";

const Cell = T.Union([T.String(), T.Null()]);
const OneRow = { table: T.String(), key: T.Array(T.String(), { minItems: 1 }) };

const PageBody = T.Object({
  table: T.String(),
  filters: T.Array(
    T.Object({
      column: T.String(),
      operator: T.Union(FILTER_OPERATORS.map((operator) => T.Literal(operator))),
      value: T.String(),
    }),
  ),
  sort: T.Optional(T.Object({ column: T.String(), descending: T.Boolean() })),
  offset: T.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER }),
});

const UpdateBody = T.Object({
  ...OneRow,
  changes: T.Array(T.Object({ column: T.String(), from: Cell, to: Cell }), { minItems: 1 }),
});

const InsertBody = T.Object({ table: T.String(), values: T.Array(T.Tuple([T.String(), Cell])) });

export interface RowPage {
  rows: BrowsedRow[];
  hasMore: boolean;
  /** About how many rows the whole table has. */
  estimate?: number;
}

const rowHasChanged = (): RequestError =>
  new RequestError("CONFLICT", {
    shown: "This row has changed or gone since it was read. Nothing was written.",
  });

/** Throwing rolls back. A key can meet several rows, as in a table that others inherit from. */
function requireOneRow(count: number): void {
  if (count === 0) throw rowHasChanged();
  if (count > 1) throw badRequest(`This would change ${count} rows. Nothing was written.`);
}

/** The actions of the table browser. They run under the server's own role, behind no scope. */
export function createTableActions(current: () => { stage: Stage; tables: TableOutline[] }) {
  /** Only a table and columns that the schema has can reach the engine. */
  async function use<Result>(
    { table: written, columns = [], writes }: { table: string; columns?: string[]; writes?: true },
    work: (browser: TableBrowser, link: Link, table: TableOutline) => Promise<Result>,
  ): Promise<Result> {
    const { stage, tables } = current();
    const table = tables.find((one) => one.written === written);
    if (!table) throw badRequest(`There is no table ${written}.`);
    const unknown = columns.find((name) => !table.columns.some((column) => column.name === name));
    if (unknown !== undefined) throw badRequest(`${written} has no column "${unknown}".`);
    const browser = await stage.pipeline.driver.openBrowser?.();
    if (!browser) throw badRequest("This database's tables cannot be browsed.");
    // Triggers and cascades may write any table.
    const needs = { atomic: true, writes: writes && [ANY_TABLE] };
    return stage.lender.lend(needs, (link) => work(browser, link, table));
  }

  return {
    rows: defineAction(PageBody, ({ table, filters, sort, offset }): Promise<RowPage> => {
      const columns = [...filters, ...(sort ? [sort] : [])].map(({ column }) => column);
      // One more row shows that there is a next page, and one more character that a cell is cut.
      const request = { filters, sort, offset, limit: PAGE_ROWS + 1, cellLength: CELL_LENGTH + 1 };
      return use({ table, columns }, async (browser, link, found) => {
        const rows = await browser.readPage(link, found, request);
        const estimate = await browser.estimateRows(link, found);
        return { rows: rows.slice(0, PAGE_ROWS), hasMore: rows.length > PAGE_ROWS, estimate };
      });
    }),

    readRow: defineAction(T.Object(OneRow), ({ table, key }) =>
      use({ table }, async (browser, link, found) => {
        const cells = await browser.readRow(link, found, key);
        if (!cells) throw rowHasChanged();
        return cells;
      }),
    ),

    insertRow: defineAction(InsertBody, ({ table, values }) =>
      use({ table, columns: values.map(([name]) => name), writes: true }, (browser, link, found) =>
        browser.insert(link, found, values),
      ),
    ),

    updateRow: defineAction(UpdateBody, ({ table, key, changes }) =>
      use(
        { table, columns: changes.map(({ column }) => column), writes: true },
        async (browser, link, found) =>
          requireOneRow(await browser.update(link, found, key, changes)),
      ),
    ),

    deleteRow: defineAction(T.Object(OneRow), ({ table, key }) =>
      use({ table, writes: true }, async (browser, link, found) =>
        requireOneRow(await browser.remove(link, found, key)),
      ),
    ),
  };
}
