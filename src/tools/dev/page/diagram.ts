import { Graph, layout } from "@dagrejs/dagre";
import type { TableOutline } from "../../../model/schema.ts";
import { linkToRows } from "./data.ts";

const LINE = 19;
const HEADING = 30;
const PADDING = 10;
/** The width of one character of the diagram's font. */
const CHARACTER = 7.3;
const MOST_COLUMNS = 12;
const MOST_CHARACTERS = 26;

type Point = { x: number; y: number };

function shape(
  tag: string,
  attributes: Record<string, string | number>,
  ...children: (Node | string)[]
): SVGElement {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

const shorten = (text: string): string =>
  text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS - 1)}…` : text;

/** A table's box. Its keys are always shown, and its other columns as far as there is room. */
class Box {
  readonly table: TableOutline;
  readonly lines: { name: string; type: string; isKey: boolean }[];
  readonly width: number;
  readonly height: number;
  /** Its centre, which the layout sets. */
  x = 0;
  y = 0;

  constructor(table: TableOutline) {
    const keys = new Set([
      ...table.primaryKey,
      ...table.foreignKeys.flatMap(({ columns }) => columns),
    ]);
    const shown = table.columns.filter(({ name }, index) => keys.has(name) || index < MOST_COLUMNS);
    const hiddenCount = table.columns.length - shown.length;
    this.table = table;
    this.lines = shown.map(({ name, type }) => ({
      name,
      type: shorten(
        type
          .replace(/^(time|timestamp)(\(\d\))? with time zone/, "$1tz")
          .replace("character varying", "varchar"),
      ),
      isKey: table.primaryKey.includes(name),
    }));
    if (hiddenCount > 0)
      this.lines.push({ name: `and ${hiddenCount} more`, type: "", isKey: false });
    const lengths = this.lines.map(({ name, type }) => shorten(name).length + type.length + 2);
    this.width = Math.max(table.written.length, ...lengths) * CHARACTER + 2 * PADDING;
    this.height = HEADING + this.lines.length * LINE + PADDING;
  }

  /** Where a line meets a column, on the left side (-1) or the right (1). */
  findPort(column: string | undefined, side: number): Point {
    const index = this.lines.findIndex(({ name }) => name === column);
    const top = this.y - this.height / 2;
    return {
      x: this.x + (side * this.width) / 2,
      y: top + (index < 0 ? HEADING / 2 : HEADING + (index + 0.7) * LINE),
    };
  }

  draw(): SVGElement {
    const { table, width, height } = this;
    const texts = this.lines.flatMap(({ name, type, isKey }, index) => {
      const y = HEADING + (index + 0.9) * LINE;
      return [
        shape("text", { x: PADDING, y, class: isKey ? "key" : "" }, shorten(name)),
        shape("text", { x: width - PADDING, y, class: "type" }, type),
      ];
    });
    return shape(
      "a",
      { href: linkToRows(table.written), "aria-label": `Rows of ${table.written}` },
      shape(
        "g",
        {
          transform: `translate(${this.x - width / 2} ${this.y - height / 2})`,
          class: table.kind === "table" ? "" : "view",
        },
        shape("rect", { width, height, rx: 8 }),
        shape("line", { x2: width, y1: HEADING, y2: HEADING }),
        shape("text", { x: PADDING, y: 20, class: "name" }, table.written),
        ...texts,
      ),
    );
  }
}

/** A smooth line through points, which leaves and meets each of them level. */
function curveThrough([first, ...rest]: [Point, ...Point[]]): string {
  let last = first;
  let path = `M${first.x} ${first.y}`;
  for (const point of rest) {
    const middle = (last.x + point.x) / 2;
    path += `C${middle} ${last.y} ${middle} ${point.y} ${point.x} ${point.y}`;
    last = point;
  }
  return path;
}

/** Tables with their foreign keys. A parent stands to the left of its children. */
export function drawDiagram(tables: TableOutline[]): SVGElement {
  const graph = new Graph({ multigraph: true });
  graph.setGraph({ rankdir: "LR", nodesep: 24, ranksep: 70, marginx: 36, marginy: 16 });
  const boxes = new Map(tables.map((table) => [table.written, new Box(table)]));
  // The layout keeps its nodes in an object, for which a table's own name would not be a safe key.
  const idOf = (box: Box): string => `table ${box.table.written}`;
  for (const box of boxes.values()) graph.setNode(idOf(box), box);
  const links = [...boxes.values()].flatMap((child) =>
    child.table.foreignKeys.flatMap((key, index) => {
      const parent = boxes.get(key.parent);
      const route: { points?: Point[] } = {};
      if (parent && parent !== child)
        graph.setEdge(idOf(parent), idOf(child), route, String(index));
      return parent ? [{ parent, child, key, route }] : [];
    }),
  );
  layout(graph);

  const lines = links.map(({ parent, child, key, route }) => {
    const side = child.x >= parent.x ? 1 : -1;
    const start = parent.findPort(key.parentColumns[0], side);
    const end = child.findPort(key.columns[0], parent === child ? side : -side);
    const loop = `M${start.x} ${start.y}C${start.x + 30} ${start.y} ${end.x + 30} ${end.y} ${end.x} ${end.y}`;
    // Between neighbours, the layout's one middle point would only bend the line.
    const between = (route.points?.length ?? 0) > 3 ? (route.points?.slice(1, -1) ?? []) : [];
    return shape(
      "g",
      { class: "link" },
      shape(
        "title",
        {},
        `${child.table.written} (${key.columns.join(", ")}) refers to ${key.parent}`,
      ),
      shape("path", { d: parent === child ? loop : curveThrough([start, ...between, end]) }),
      shape("circle", { cx: end.x, cy: end.y, r: 3.5 }),
    );
  });
  const { width = 0, height = 0 } = graph.graph();
  const drawn = [...boxes.values()].map((box) => box.draw());
  return shape(
    "svg",
    { width, height, role: "group", "aria-label": "Diagram of the schema" },
    ...drawn,
    ...lines,
  );
}
