import { chromium } from "playwright-core";
import { atEnd } from "./cleanup.ts";
import { program } from "./programs.ts";

export async function launchBrowser() {
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
  ];
  const browser = await chromium.launch({ executablePath: program("chromium"), args });
  atEnd(() => browser.close());
  return browser;
}

/** SCREENSHOTS=folder keeps pictures of what the browser tests see. */
export const keepPicture = (page, name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
