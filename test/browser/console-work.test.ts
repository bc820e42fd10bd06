import { beforeAll, expect, test } from "bun:test";
import { keepPicture, launchBrowser } from "../support/browser.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const MARKUP = "<img src=x onerror=alert(1)>";

const FILES = {
  "squeal.config.json": { jobs: { flaky: { file: "./flaky.ts", retries: 0 } } },
  "flaky.ts": `let tries = 0;
    export default () => { if (tries++ === 0) throw new Error("The mail server is down."); };`,
  "schema.sql": `CREATE TABLE authors (id serial PRIMARY KEY, name text NOT NULL, password_hash text,
      mentor_id int REFERENCES authors);
    CREATE TABLE books (id serial PRIMARY KEY, title text NOT NULL, rating int CHECK (rating <= 5),
      author_id int NOT NULL REFERENCES authors, added_at timestamptz NOT NULL DEFAULT now());
    CREATE TABLE reviews (book_id int REFERENCES books, critic_id int REFERENCES authors, body text);
    CREATE VIEW "<b>rated</b>" AS SELECT title FROM books WHERE rating IS NOT NULL;`,
  "seed.sql": `INSERT INTO authors (name) VALUES ('Jane Austen'), ('${MARKUP}');
    INSERT INTO books (title, rating, author_id)
    SELECT 'Book ' || n, nullif(n % 6, 0), 1 + n % 2 FROM generate_series(1, 120) AS n;`,
  "queries/all.squeal": `-- name: rated :fragment
rating IS NOT NULL

-- name: listAuthors
#unused int?
SELECT name, password_hash FROM authors LIMIT 10;

-- name: titleOf :one :pluck
#id int
SELECT title FROM books WHERE id = {id};

-- name: announce :one
@enqueue flaky
INSERT INTO reviews (body) VALUES ('New') RETURNING body;`,
};

describeWith("chromium")("working in the console", () => {
  let dev: unknown;
  let browser: unknown;
  beforeAll(async () => {
    [dev, browser] = await Promise.all([
      new Project(FILES).serve({ command: "dev" }),
      launchBrowser(),
    ]);
  });

  /** Runs `work` on one section, and fails on any error of the page. */
  async function visit(section, work) {
    const page = await browser.newPage({ viewport: { width: 1180, height: 780 } });
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) =>
      dialog.type() === "confirm" ? dialog.accept() : faults.push("alert"),
    );
    await page.goto(`${dev.url}/console#${section}`);
    await work(page);
    expect([faults, await page.locator("img, b").count()]).toEqual([[], 0]);
    await page.close();
  }
  const click = (page, name) => page.getByRole("button", { name, exact: true }).first().click();
  const sees = (page, text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  async function keepPictures(page, name) {
    if (!process.env.SCREENSHOTS) return;
    await keepPicture(page, name);
    await page.emulateMedia({ colorScheme: "dark" });
    await page.setViewportSize({ width: 390, height: 780 });
    await keepPicture(page, `${name}-narrow`);
    await page.emulateMedia({ colorScheme: "light" });
    await page.setViewportSize({ width: 1180, height: 780 });
  }

  test("warnings are folded into a badge", () =>
    visit("queries", async (page) => {
      await sees(page, "1 warning");
      expect(await page.locator("#problems").isVisible()).toBe(false);
      await click(page, "1 warning");
      expect(await page.locator("#problems").innerText()).toContain("unused");
    }));

  test("rows are paged, sorted and filtered, and a foreign key leads to its row", () =>
    visit("data/books", async (page) => {
      const firstTitleIs = (title) =>
        until(
          async () => (await page.locator("#rows td:nth-child(3)").allTextContents())[0] === title,
        );
      await sees(page, "Rows 1 to 50");
      await click(page, "Next");
      await firstTitleIs("Book 51");
      await click(page, "id");
      await firstTitleIs("Book 1");
      await click(page, "id ↑");
      await firstTitleIs("Book 120");
      await page.getByLabel("Column").selectOption("title");
      await page.getByLabel("Operator").selectOption("contains");
      await page.getByLabel("Value").fill("OK 7");
      await click(page, "Filter");
      await sees(page, "Rows 1 to 11 of 11");
      await keepPictures(page, "data");
      await page.locator("#rows td a").first().click();
      await sees(page, MARKUP);
      await page.goBack();
      await firstTitleIs("Book 79");
    }));

  test("a row is edited, added and deleted, and a refusal keeps what was typed", () =>
    visit("data/books", async (page) => {
      const field = (name) => page.locator("dialog").getByLabel(name, { exact: true });
      await click(page, "Edit");
      await field("title").fill("Emma");
      await field("rating").fill("6");
      await click(page, "Save");
      await sees(page, "books_rating_check");
      await keepPictures(page, "row-editor");
      await field("rating is null").check();
      await click(page, "Save");
      await page
        .locator("#rows tr")
        .filter({ hasText: /Emma\s*null/ })
        .waitFor();
      expect(await dev.data("titleOf", { id: 1 })).toBe("Emma");
      await page.getByRole("link", { name: "reviews" }).click();
      await sees(page, "0 rows");
      await click(page, "Add a row");
      await field("body").fill("Good");
      await click(page, "Save");
      await sees(page, "Rows 1 to 1 of 1");
      await click(page, "Edit");
      await click(page, "Delete");
      await sees(page, "0 rows");
    }));

  test("the scratch pad shows types, rolls back, and saves a file", () =>
    visit("scratch", async (page) => {
      const text = page.getByLabel("Query text");
      await text.fill("SELECT titel FROM books");
      await sees(page, "unknown-column");
      await text.fill(
        "#id int\nDELETE FROM books WHERE id = {id} AND {>rated} RETURNING title, rating",
      );
      await sees(page, "title: string");
      await page.locator("#scratch-variable-id").fill("2");
      await text.press("Control+Enter");
      await sees(page, "Rolled back");
      await sees(page, "Book 2");
      await keepPictures(page, "scratch");
      expect(await dev.data("titleOf", { id: 2 })).toBe("Book 2");
      await page.getByLabel("File to save it as").fill("queries/removeBook.squeal");
      await click(page, "Save as a file");
      await sees(page, "Saved as");
      await page.getByRole("link", { name: "Queries" }).click();
      await page.getByRole("link", { name: "removeBook" }).waitFor();
    }));

  test("the diagram has a box for each table, and a line for each foreign key", () =>
    visit("schema", async (page) => {
      await page.locator("#diagram svg").waitFor();
      expect([
        await page.locator("#diagram rect").count(),
        await page.locator("#diagram path").count(),
      ]).toEqual([4, 4]);
      await keepPictures(page, "diagram");
      await page.getByRole("link", { name: 'Rows of "<b>rated</b>"' }).click();
      await sees(page, "Rows 1 to 50");
    }));

  test("the audit's findings are shown", () =>
    visit("audit", async (page) => {
      await sees(page, "Who can read and write what");
      expect(await page.locator("#audit-report .problem").allInnerTexts()).toContainEqual(
        expect.stringContaining("password_hash"),
      );
      await keepPictures(page, "audit");
    }));

  test("a failed job is shown, and can be retried", () =>
    visit("jobs", async (page) => {
      await dev.data("announce");
      await sees(page, "The mail server is down.");
      await keepPictures(page, "jobs");
      await click(page, "Retry");
      await page.locator("#job-report .badge").filter({ hasText: "done" }).waitFor();
    }));
});
