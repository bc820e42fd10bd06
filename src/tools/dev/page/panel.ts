import { type Child, element, fill, keepingFocus, quiet } from "./dom.ts";

export function failureView(title: string, message: string, hint?: string): HTMLElement {
  return element(
    "div",
    { className: "problem error", role: "alert" },
    element("strong", {}, title),
    element("pre", {}, message),
    hint && quiet(hint),
  );
}

/** A part of the page that is filled by work which takes time. Only the latest work may fill it. */
export class Panel {
  private readonly id: string;
  private turn = 0;

  constructor(id: string) {
    this.id = id;
  }

  /** Without `waiting`, what is there stays until the work is done, and after if it gives nothing. */
  async load(work: () => Promise<Child[] | undefined>, waiting?: string): Promise<void> {
    const own = ++this.turn;
    if (waiting) fill(this.id, quiet(waiting));
    const view = await work().catch((error: Error) => [failureView("Not done", error.message)]);
    if (view && own === this.turn) keepingFocus(() => fill(this.id, ...view));
  }

  clear(): void {
    this.turn++;
    fill(this.id);
  }
}
