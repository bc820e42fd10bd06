import type { ShownDiagnostic } from "../console-state.ts";
import { badge, byId, element, fill, plural, quiet } from "./dom.ts";

export function problemView({
  severity,
  code,
  message,
  place,
  frame,
  hint,
}: ShownDiagnostic): HTMLElement {
  return element(
    "div",
    { className: `problem ${severity}` },
    element(
      "p",
      {},
      element("strong", {}, place),
      " ",
      badge(`${severity} ${code}`),
      ` ${message}`,
    ),
    frame && element("pre", { className: "frame" }, frame),
    quiet(hint),
  );
}

const toggle = byId<HTMLButtonElement>("problem-count");
let wasBroken = false;

function setOpen(isOpen: boolean): void {
  toggle.ariaExpanded = String(isOpen);
  byId("problems").hidden = !isOpen;
}

toggle.onclick = () => setOpen(toggle.ariaExpanded !== "true");

/** Warnings stay folded in the header's badge. Errors unfold it, since saves no longer take effect. */
export function showProblems(diagnostics: ShownDiagnostic[]): void {
  const errors = diagnostics.filter(({ severity }) => severity === "error");
  const warnings = diagnostics.filter(({ severity }) => severity !== "error");
  const isBroken = errors.length > 0;
  toggle.hidden = diagnostics.length === 0;
  toggle.className = `badge ${isBroken ? "failed" : "mutation"}`;
  toggle.textContent = [
    isBroken && plural(errors.length, "error"),
    warnings.length > 0 && plural(warnings.length, "warning"),
  ]
    .filter(Boolean)
    .join(", ");
  if (isBroken !== wasBroken) setOpen(isBroken);
  wasBroken = isBroken;
  fill(
    "problems",
    ...[...errors, ...warnings].map(problemView),
    isBroken && quiet("The last good state is still being served."),
  );
}
