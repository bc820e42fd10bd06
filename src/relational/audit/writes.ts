import { literalIn, Region, type Rows, type Scan, type Value } from "../../database/audit/model.ts";
import type { Column, Table } from "../catalog.ts";
import { listRanges, type Range, type Write, type WriteClause } from "../tree.ts";
import type { UniqueKey } from "./catalog.ts";
import type { Frame } from "./frame.ts";
import { isUnfiltered } from "./unfiltered.ts";

/** The rows that a write stores or changes. */
interface Target {
  /** Absent for a view, whose triggers do the writing. */
  scan?: Scan;
  region: Region;
  /** By the table's columns: the new row of an INSERT, or the row that is changed, as it was. */
  columns: Value[];
  stored: Map<Column, Value>;
}

/** The values of a row after the write, by the table's columns. */
const listNewValues = (table: Table, { columns, stored }: Target): Value[] =>
  table.columns.map((column, index) => stored.get(column) ?? columns[index] ?? {});

function pairWithColumns(
  { columns }: WriteClause,
  values: Value[],
  scan?: Scan,
): Map<Column, Value> {
  const stored = new Map(columns.map((column, index) => [column, values[index] ?? {}]));
  for (const [{ name }, value] of stored) scan?.stores.push([name, value]);
  return stored;
}

/** Unfolds one INSERT, UPDATE or DELETE. */
class WriteUnfolder {
  private readonly frame: Frame;
  private readonly write: Write;
  private readonly table: Table;
  /** As in `Write`. A trigger's writes take it from the statement that fires the trigger. */
  private readonly replaces: boolean | undefined;

  constructor(frame: Frame, write: Write, table: Table, replaces: boolean | undefined) {
    this.frame = frame;
    this.write = write;
    this.table = table;
    this.replaces = replaces ?? write.replaces;
  }

  unfold(): Rows {
    const { frame, write, table } = this;
    const [first, ...upserts] = write.clauses;
    if (!first) return { columns: [] };
    const target = first.verb === "insert" ? this.insert(first) : this.change(first, frame.region);
    if (isUnfiltered(frame.statement, first))
      frame.statement.unfiltered.push({ action: first.verb, table: table.name });
    for (const clause of upserts) this.updateOnConflict(clause, target);
    if (table.kind === "view") this.runTriggers(first, target);
    else if (first.verb !== "delete") this.deleteOnConflict(first, target);

    const { returning } = write;
    if (!returning) return { columns: [], region: target.region };
    const returned = frame.inner(target.region);
    // A view returns the values that were given to it.
    const row = table.kind === "view" ? listNewValues(table, target) : target.columns;
    for (const range of listRanges(returning.from)) returned.entries.set(range, row);
    return { columns: returned.unfold(returning).columns, region: target.region };
  }

  /** The new row has a region of its own, since owning it says nothing of the rows that it was copied from. */
  private insert(clause: WriteClause): Target {
    const { frame, table } = this;
    const rows = frame.inner(frame.region).unfold(clause.query);
    if (rows.region) frame.region.implies.push(rows.region);
    const region = new Region(frame.region);
    const { scan, columns = [] }: Partial<Target> =
      table.kind === "view" ? {} : frame.scan(table, "insert", region);
    const stored = pairWithColumns(clause, rows.columns, scan);
    for (const [column, value] of stored)
      region.equalities.push([columns[table.columns.indexOf(column)] ?? {}, value]);
    return { scan, region, columns, stored };
  }

  /** An UPDATE, a DELETE, or with the row that was `proposed`, a DO UPDATE. */
  private change(clause: WriteClause, parent: Region, proposed?: Target): Target {
    const { table } = this;
    const { query, verb, target: range } = clause;
    const frame = this.frame.inner(parent);
    const { region } = frame;
    // The triggers of a view are judged for what they change. The view only finds the rows.
    const isRead = frame.surroundings.judged && this.write.returning !== undefined;
    const { scan, columns }: Pick<Target, "scan" | "columns"> =
      table.kind === "view"
        ? { columns: this.readView(frame, range, isRead) }
        : frame.scan(table, verb, region);
    for (const one of listRanges(query.kind === "select" ? query.from : undefined)) {
      if (one === range) frame.entries.set(one, columns);
      else if (proposed) frame.entries.set(one, listNewValues(table, proposed));
    }
    return {
      scan,
      region,
      columns,
      stored: pairWithColumns(clause, frame.unfold(query).columns, scan),
    };
  }

  private readView(frame: Frame, range: Range | undefined, judged: boolean): Value[] {
    if (range?.query) return frame.readBehind(range, frame.region, judged);
    frame.statement.unread.add(`view ${this.table.name}`);
    return [];
  }

  /** The row that is in the way shares only a key with the new one, so it may be anyone's. */
  private collide(
    existing: Pick<Target, "scan" | "region" | "columns">,
    fresh: Target,
    key: string[],
  ): void {
    const { table } = this;
    const { foldName } = this.frame.statement.catalog;
    // The columns of a new row already equal what is stored in them.
    const values = fresh.scan?.action === "insert" ? fresh.columns : listNewValues(table, fresh);
    if (existing.scan) existing.scan.collidesWith = fresh.scan;
    for (const name of key) {
      const index = table.columns.findIndex((column) => foldName(column.name) === foldName(name));
      const [old, value] = [existing.columns[index], values[index]];
      if (old && value) existing.region.equalities.push([old, value]);
    }
  }

  /** The keys on which a written row can meet another. */
  private listKeysAtRisk({ verb }: WriteClause, { stored }: Target): UniqueKey[] {
    const { table } = this;
    const { catalog } = this.frame.statement;
    return catalog.listUniqueKeys(table).filter((key) => {
      const columns = key.columns.map((name) => table.columns.find((one) => one.name === name));
      // NULL equals nothing, but may be replaced by the column's default.
      const isUnique = (column: Column | undefined): boolean => {
        if (!column) return false;
        const isLeftOut = stored.has(column)
          ? literalIn(stored.get(column)) === null
          : verb === "insert";
        return isLeftOut && catalog.startsUnique(table, column);
      };
      const changes = (column: Column | undefined): boolean =>
        !column || column.isGenerated || stored.has(column);
      return !columns.some(isUnique) && (verb === "insert" || columns.some(changes));
    });
  }

  private updateOnConflict(clause: WriteClause, proposed: Target): void {
    const { conflictKey = [] } = clause;
    const [insert = clause] = this.write.clauses;
    // A clause that names no key takes a conflict on any that an earlier clause does not name.
    const others = this.listKeysAtRisk(insert, proposed).filter(
      (key) => !this.isNamedByUpsert(key),
    );
    for (const key of conflictKey.length > 0 ? [conflictKey] : others.map(({ columns }) => columns))
      this.collide(this.change(clause, proposed.region, proposed), proposed, key);
  }

  private isNamedByUpsert({ columns }: UniqueKey): boolean {
    const { foldName } = this.frame.statement.catalog;
    const print = (names: string[]): string => JSON.stringify(names.map(foldName).sort());
    const { conflictKeys = [] } = this.write;
    return !columns.includes("") && conflictKeys.some((key) => print(key) === print(columns));
  }

  /** REPLACE deletes each row that has one of the written row's keys. */
  private deleteOnConflict(clause: WriteClause, fresh: Target): void {
    if (this.write.conflictKeys?.some((key) => key.length === 0)) return;
    for (const key of this.listKeysAtRisk(clause, fresh)) {
      if (!(this.replaces ?? key.replaces) || this.isNamedByUpsert(key)) continue;
      const region = new Region(fresh.region);
      this.collide(
        { ...this.frame.scan(this.table, "delete", region), region },
        fresh,
        key.columns,
      );
    }
  }

  /** A write to a view is the writes of its triggers, with the view's row as `old` and `new`. */
  private runTriggers({ verb, columns }: WriteClause, target: Target): void {
    const { frame, table } = this;
    const { catalog, unread } = frame.statement;
    const { view = table.name, within } = frame.surroundings;
    for (const { oldRow, newRow, writes } of catalog.listViewTriggers(table, verb, columns)) {
      if (!writes || within.includes(table)) {
        unread.add(`a trigger of ${table.name}`);
        continue;
      }
      for (const write of writes) {
        const body = frame.inner(target.region, { view, within: [...within, table] });
        body.entries.set(oldRow, target.columns);
        body.entries.set(newRow, listNewValues(table, target));
        unfoldWrite(body, write, this.replaces);
      }
    }
  }
}

/** Unfolds an INSERT, UPDATE or DELETE, and gives what it returns. */
export function unfoldWrite(frame: Frame, write: Write, replaces?: boolean): Rows {
  return write.table
    ? new WriteUnfolder(frame, write, write.table, replaces).unfold()
    : { columns: [] };
}
