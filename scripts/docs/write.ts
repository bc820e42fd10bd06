// Brings the generated reference pages up to date with the code.
import { writeFileSync } from "node:fs";
import { GENERATED_PAGES, locatePage, renderPage } from "./pages.ts";

for (const page of GENERATED_PAGES) {
  writeFileSync(locatePage(page), renderPage(page));
  console.log(`Wrote ${page.path}`);
}
