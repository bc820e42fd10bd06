import { beforeAll, expect, test } from "bun:test";
import { buildExample, serveExample } from "../../scripts/example.ts";
import { keepPicture, launchBrowser } from "../support/browser.ts";
import { atEnd } from "../support/cleanup.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const WIDE = { width: 1080, height: 720 };
const NARROW = { width: 375, height: 720 };

const titlesOn = (page) => page.locator("article h2").allTextContents();
const untilCount = (page, selector, count) =>
  until(async () => (await page.locator(selector).count()) === count, `${count} of ${selector}`);
const untilText = (page, selector, text) =>
  page.locator(selector).filter({ hasText: text }).waitFor();
const press = (page, name) => page.getByRole("button", { name }).first().click();
const open = (page, name) => page.getByRole("link", { name, exact: true }).first().click();

async function fillIn(page, fields, button) {
  for (const [label, text] of Object.entries(fields)) await page.getByLabel(label).fill(text);
  await page.getByRole("button", { name: button }).press("Enter");
}

describeWith("chromium")("the example in Chromium", () => {
  let example: unknown;
  let browser: unknown;
  let project: unknown;
  beforeAll(async () => {
    project = Project.copyOf("example").linkPackages();
    await buildExample(project.directory);
    example = await serveExample(project.directory, 0);
    atEnd(() => example.stop());
    browser = await launchBrowser();
  });

  async function visit(path) {
    const page = await (await browser.newContext({ viewport: WIDE })).newPage();
    const received = [];
    page.on("websocket", (socket) =>
      socket.on("framereceived", ({ payload }) => received.push(payload)),
    );
    await page.goto(example.url + path);
    return Object.assign(page, { received });
  }

  async function signIn(name) {
    const page = await visit("/login");
    await fillIn(page, { Email: `${name}@example.com`, Password: "riverbank" }, "Sign in");
    await page.getByRole("link", { name: "Your feed" }).waitFor();
    await untilCount(page, "article", 10);
    return page;
  }

  /** The page must fit a narrow screen. */
  async function look(page, name) {
    for (const [size, viewport] of Object.entries({ narrow: NARROW, wide: WIDE })) {
      await page.setViewportSize(viewport);
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(
        viewport.width,
      );
      for (const colorScheme of ["dark", "light"]) {
        await page.emulateMedia({ colorScheme });
        await keepPicture(page, `example-${name}-${size}-${colorScheme}`);
      }
    }
  }

  test("its bundle holds no SQL", async () => {
    const script = /src="([^"]+\.js)"/.exec(await (await fetch(example.url)).text())[1];
    const bundle = await (await fetch(example.url + script)).text();
    expect(bundle).toContain(project.whitelist().find(({ name }) => name === "articles").hash);
    expect(bundle).not.toMatch(/SELECT |INSERT INTO|password_hash|WHERE |author_id/);
  });

  test("a wrong password is refused, and only an author can save an article", async () => {
    const page = await visit("/editor/how-to-choose-a-stone-3");
    await fillIn(page, { Email: "heron@example.com", Password: "wrong" }, "Sign in");
    await untilText(page, "[role=alert]", "do not match");
    await look(page, "sign-in");
    await fillIn(page, { Password: "riverbank" }, "Sign in");
    await page.getByRole("link", { name: "Your feed" }).waitFor();
    await page.goBack();
    await fillIn(page, { Title: "Mine" }, "Publish");
    await untilText(page, "[role=alert]", "Only its author");
    await look(page, "editor");
  });

  test("pages, tags, the feed and follows", async () => {
    const page = await signIn("otter");
    await look(page, "home");
    await press(page, "Older articles");
    await untilCount(page, "article", 12);
    await open(page, "winter");
    await untilCount(page, "article", 2);
    expect(await titlesOn(page)).toEqual(["Stocking the pond for winter", "One leg is enough"]);
    await open(page, "Your feed");
    await untilCount(page, "article", 7);
    await open(page, "heron");
    await untilCount(page, "article", 3);
    await look(page, "profile");
    await press(page, "Unfollow heron");
    await page.getByRole("button", { name: "Follow heron", exact: true }).waitFor();
    await page.goBack();
    await untilCount(page, "article", 4);
  });

  test("a favorite shows before the answer, and is taken back if the server refuses", async () => {
    const page = await signIn("beaver");
    const heart = page.locator(".favorite").first();
    const state = async () =>
      `${await heart.getAttribute("aria-pressed")} ${await heart.textContent()}`;
    const untilState = (wanted) => until(async () => (await state()) === wanted, wanted);
    await untilState("false 3");
    const held = Promise.withResolvers();
    await page.route("**/q/*", held.resolve, { times: 1 });
    await heart.click();
    await untilState("true 4");
    await (await held.promise).fulfill({
      status: 429,
      json: { error: { code: "RATE_LIMITED", message: "" } },
    });
    await untilState("false 3");
    const saved = page.waitForResponse((response) => response.request().method() === "POST");
    await heart.click();
    await saved;
    await page.reload();
    await untilState("true 4");
  });

  test("a newcomer is welcomed in private, adds a picture, writes, and signs out", async () => {
    const stranger = await signIn("heron");
    await until(() => stranger.received.length > 0, "the stranger's notices");
    const page = await visit("/register");
    await fillIn(
      page,
      { Username: "Otter", Email: "vole@example.com", Password: "long grass" },
      "Sign up",
    );
    await untilText(page, "[role=alert]", "username is taken");
    await fillIn(page, { Username: "vole" }, "Sign up");
    await untilText(page, "[role=status]", "Welcome, vole");
    await open(page, "Settings");
    await look(page, "settings");
    await press(page, "Dismiss");
    await untilCount(page, "[role=status]", 0);
    expect(stranger.received.length).toBe(1);

    const buffer = await page.locator(".brand").screenshot();
    await page
      .getByLabel("Picture")
      .setInputFiles({ name: "vole.png", mimeType: "image/png", buffer });
    await page.waitForFunction(() => document.querySelector("header img")?.naturalWidth > 0);

    await open(page, "Write");
    await fillIn(
      page,
      { Title: "<b>Grass</b>", Summary: "Tall", Text: "Green.", Tags: "food, home" },
      "Publish",
    );
    await untilText(page, "h1", "<b>Grass</b>");
    await open(page, "Edit");
    await fillIn(page, { Title: "Reeds" }, "Publish");
    await untilText(page, "h1", "Reeds");
    page.once("dialog", (dialog) => dialog.accept());
    await press(page, "Delete article");
    await untilCount(page, "article", 10);
    await open(page, "Settings");
    await press(page, "Sign out");
    await page.getByRole("link", { name: "Sign in" }).waitFor();
    expect(await page.context().cookies()).toEqual([]);
  });

  test("a comment reaches another reader's page, also after a restart", async () => {
    const [writer, reader] = [
      await signIn("otter"),
      await visit("/article/listen-for-the-leak-12"),
    ];
    await open(writer, "Listen for the leak");
    await Promise.all([untilCount(writer, ".comment", 2), untilCount(reader, ".comment", 2)]);
    await look(writer, "article");
    await fillIn(writer, { "Your comment": "<b>Drip</b>" }, "Post comment");
    await untilText(reader, ".comment", "<b>Drip</b>");

    await example.stop();
    example = await serveExample(project.directory, Number(new URL(example.url).port));
    await press(writer, "Delete comment");
    await Promise.all([untilCount(writer, ".comment", 2), untilCount(reader, ".comment", 2)]);
  });
});
