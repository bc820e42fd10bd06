export type Child = Node | string | false | null | undefined;

/** Strings become text nodes. Nothing on the page is ever parsed as HTML. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...present(children));
  return node;
}

const present = (children: Child[]): (Node | string)[] =>
  children.flatMap((child) => (child ? [child] : []));

export const byId = <Found extends HTMLElement>(id: string): Found =>
  document.getElementById(id) as Found;

export const fill = (id: string, ...children: Child[]): void =>
  byId(id).replaceChildren(...present(children));

export const badge = (text: string, kind = ""): HTMLElement =>
  element("span", { className: `badge ${kind}` }, text);

export const quiet = (text: string): HTMLElement => element("p", { className: "quiet" }, text);

export const plural = (count: number, one: string, many = `${one}s`): string =>
  `${count} ${count === 1 ? one : many}`;

export const cellView = (cell: string | null): Child =>
  cell ?? element("i", { className: "quiet" }, "null");

/** A save redraws the page under the keyboard, which must not lose its place. */
export function keepingFocus(draw: () => void): void {
  const id = document.activeElement?.id;
  draw();
  if (id && document.activeElement?.id !== id) byId(id)?.focus();
}

export function table(label: string, columns: Child[], rows: Child[][]): HTMLElement {
  const head = element("tr", {}, ...columns.map((name) => element("th", { scope: "col" }, name)));
  const body = rows.map((cells) =>
    element("tr", {}, ...cells.map((cell) => element("td", {}, cell))),
  );
  const whole = element(
    "table",
    { ariaLabel: label },
    element("thead", {}, head),
    element("tbody", {}, ...body),
  );
  // It can take the focus, so that the arrow keys scroll it.
  return element("div", { className: "scrolls", tabIndex: 0 }, whole);
}
