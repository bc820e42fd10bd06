import { beforeAll, expect, test } from "bun:test";
import { startExample } from "../../scripts/example.ts";
import { keepPicture, launchBrowser } from "../support/browser.ts";
import { atEnd } from "../support/cleanup.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const notesOn = (page) => page.locator("li .body").allTextContents();
const untilNotes = (page, count) =>
  until(async () => (await notesOn(page)).length === count, `${count} notes`);
const untilText = (page, selector, text) =>
  page.locator(selector).filter({ hasText: text }).waitFor();

async function addNote(page, text) {
  await page.getByLabel("New note").fill(text);
  await page.keyboard.press("Enter");
}

test("the example's generated files are up to date", async () => {
  expect(await Project.copyOf("example").diagnostics()).toEqual([]);
});

describeWith("chromium")("the example in Chromium", () => {
  let example: unknown;
  let browser: unknown;
  let project: unknown;
  beforeAll(async () => {
    project = Project.copyOf("example").linkPackages();
    example = await startExample(project.directory, 0);
    atEnd(example.stop);
    browser = await launchBrowser();
  });

  async function signIn(name, password = "squeal") {
    const page = await (
      await browser.newContext({ viewport: { width: 860, height: 520 } })
    ).newPage();
    const received = [];
    page.on("websocket", (socket) =>
      socket.on("framereceived", ({ payload }) => received.push(payload)),
    );
    await page.goto(example.url);
    await page.getByLabel("Name").fill(name);
    await page.getByLabel("Password").fill(password);
    await page.getByRole("button", { name: "Sign in" }).click();
    return Object.assign(page, { received });
  }

  test("its bundle holds no SQL", async () => {
    const script = /src="\.?([^"]+\.js)"/.exec(await (await fetch(example.url)).text())[1];
    const bundle = await (await fetch(example.url + script)).text();
    expect(bundle).toContain(project.whitelist()[0].hash);
    expect(bundle).not.toMatch(/SELECT |INSERT INTO|password_hash|WHERE |\baccounts\b(?!")/);
  });

  test("a wrong password is refused, and only an admin gets the overview", async () => {
    await untilText(await signIn("otter", "wrong"), "[role=alert]", "do not match");
    const [admin, member] = [await signIn("admin"), await signIn("heron")];
    await untilText(admin, "dl div", "otter3");
    await untilNotes(member, 1);
    const { hash } = project.whitelist().find(({ name }) => name === "overview");
    expect(await member.evaluate(async (path) => (await fetch(path)).status, `/q/${hash}`)).toBe(
      403,
    );
  });

  test("search and sort", async () => {
    const page = await signIn("otter");
    await untilNotes(page, 3);
    await keepPicture(page, "example");
    await page.getByLabel("Order").selectOption("A to Z");
    await page.getByLabel("Search").fill("THE");
    await untilNotes(page, 2);
    expect(await notesOn(page)).toEqual([
      "Mend the slide on the east bank",
      "Swim upstream before the frost",
    ]);
  });

  test("a write shows in its own tab and its owner's other tab, in nobody else's, and across a restart", async () => {
    const [first, stranger] = [await signIn("otter"), await signIn("heron")];
    await untilNotes(first, 3);
    const second = await first.context().newPage();
    await second.goto(example.url);
    await Promise.all([untilNotes(second, 3), untilNotes(stranger, 1)]);

    await addNote(first, "<b>Nap</b> #home");
    await Promise.all([untilText(first, "output", "4"), untilNotes(second, 4)]);
    expect((await notesOn(second))[0]).toBe("<b>Nap</b>");
    await addNote(first, "<b>Nap</b>");
    await untilText(first, "[role=alert]", "already");
    expect([await notesOn(stranger), stranger.received.length]).toEqual([
      ["Stand very still by the weir"],
      1,
    ]);

    await example.restartSqueal();
    await second.getByLabel("Delete <b>Nap</b>").click();
    await untilNotes(first, 3);
  });
});
