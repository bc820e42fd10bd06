import { beforeAll, expect, test } from "bun:test";
import { keepPicture, launchBrowser } from "../support/browser.ts";
import { scope } from "../support/databases.ts";
import { describeWith } from "../support/programs.ts";
import { Project, until } from "../support/project.ts";

const MARKUP = "<img src=x onerror=alert(1)>";

const BOOKS = `-- name: listBooks
// The reader's books with their authors, newest first.
#search string?
#shelf enum('reading', 'done')?
#limit int(1..100) = 20
SELECT b.id, b.title, a.name AS author, b.shelf, b.rating
FROM books b JOIN authors a ON a.id = b.author_id
WHERE b.reader = {userId}
/*# if search */ AND b.title ILIKE '%' || {search} || '%' /*# end */
/*# if shelf */ AND b.shelf = {shelf} /*# end */
ORDER BY b.id DESC LIMIT {limit};

-- name: addBook :one
#title string(1..200)
#authorId int
INSERT INTO books (reader, title, author_id) VALUES ({userId}, {title}, {authorId}) RETURNING id, title;

-- name: rateBook
#id int
#rating int(1..5)?
UPDATE books SET rating = {rating} WHERE id = {id} AND reader = {userId};
`;

const FILES = {
  "squeal.config.json": {
    scopes: { default: ["./session.ts"] },
    providedVariables: { userId: "int" },
  },
  "session.ts": scope(
    "beforeExecute({ variables }, ctx) { variables.userId = Number(ctx.get('x-user') || 1); }",
  ),
  "schema.sql": `CREATE TABLE authors (id serial PRIMARY KEY, name text NOT NULL);
    CREATE TABLE books (id serial PRIMARY KEY, reader int NOT NULL, title text NOT NULL, rating int,
      shelf text NOT NULL DEFAULT 'reading' CHECK (shelf IN ('reading', 'done')), author_id int NOT NULL REFERENCES authors);
    COMMENT ON TABLE books IS 'One row for each reader and book.';`,
  "seed.sql": `INSERT INTO authors (name) VALUES ('Jane Austen'), ('Mary Shelley');
    INSERT INTO books (reader, title, author_id, shelf, rating) VALUES
      (1, 'Emma', 1, 'done', 5), (1, 'Frankenstein', 2, 'done', 4), (1, 'Persuasion', 1, 'reading', NULL),
      (2, '${MARKUP}', 1, 'done', 1);`,
  "queries/books.squeal": BOOKS,
  "queries/listAuthors.squeal": "SELECT id, name FROM authors ORDER BY name LIMIT 100;",
};

describeWith("chromium")("the dev console in Chromium", () => {
  let dev: unknown;
  let browser: unknown;
  beforeAll(async () => {
    [dev, browser] = await Promise.all([
      new Project(FILES).serve({ command: "dev" }),
      launchBrowser(),
    ]);
  });

  async function open(query, colorScheme = "light") {
    const page = await (
      await browser.newContext({ viewport: { width: 1180, height: 780 }, colorScheme })
    ).newPage();
    page.faults = [];
    page.on("pageerror", (error) => page.faults.push(error.message));
    page.on("console", (message) => message.type() === "error" && page.faults.push(message.text()));
    await page.goto(`${dev.url}/console`);
    await page.getByRole("link", { name: query }).click();
    await page.getByRole("heading", { name: query }).waitFor();
    return page;
  }
  const shows = (page, text) => page.locator("#result").filter({ hasText: text }).waitFor();
  const press = async (page, button, text) => {
    await page.getByRole("button", { name: button, exact: true }).click();
    await shows(page, text);
  };
  const column = (page, number) =>
    page.locator(`#result td:nth-child(${number})`).allTextContents();
  const titles = async () => (await dev.data("listBooks")).map(({ title }) => title);

  test("runs a read from its form, and draws its plan", async () => {
    for (const scheme of ["light", "dark"]) {
      const page = await open("listBooks", scheme);
      expect(await page.locator("article").innerText()).toContain(
        "The reader's books with their authors",
      );
      expect(await page.locator("#source").innerText()).toContain("rating: number | null");
      await press(page, "Run", "3 rows");
      expect(await column(page, 5)).toEqual(["null", "4", "5"]);
      await keepPicture(page, `console-${scheme}`);
      await page.locator("#variable-shelf").selectOption("done");
      await page.locator("#variable-search").fill("frank");
      await press(page, "Run", "1 row");
      expect(await column(page, 2)).toEqual(["Frankenstein"]);
      await press(page, "Analyze", "took");
      expect(await page.locator(".plan > li > .step strong").innerText()).toBe("Limit");
      expect(await page.locator(".plan ul ul").first().innerText()).toContain("on books");
      await keepPicture(page, `plan-${scheme}`);
      await page.locator("#variable-limit").fill("0");
      await press(page, "Run", "400 INVALID_VARIABLES");
      expect(page.faults).toEqual([]);
    }
  });

  test("shows row values as text, for a caller given by header or by provided variable", async () => {
    const page = await open("listBooks");
    await page.getByLabel("Headers").fill("X-User: 2");
    await press(page, "Run", "1 row");
    expect(await column(page, 2)).toEqual([MARKUP]);
    expect(await page.locator("img").count()).toBe(0);
    await page.getByLabel("Headers").fill("");
    await page.getByLabel("userId").fill("3");
    await press(page, "Run", "0 rows");
  });

  test("by keyboard alone, a mutation is rolled back unless it is committed", async () => {
    const page = await open("listAuthors");
    const type = async (...steps) => {
      for (const step of steps)
        await (/^[A-Z][a-z]+$/.test(step) ? page.keyboard.press(step) : page.keyboard.type(step));
    };
    await type("/", "addb", "Enter", "the watsons", "Tab", "1", "Enter");
    await shows(page, "Rolled back");
    expect(await column(page, 2)).toEqual(["the watsons"]);
    await keepPicture(page, "rolled-back");
    await press(page, "Analyze", "Insert on books");
    expect(await titles()).not.toContain("the watsons");
    await type("Tab", "Tab", "Enter");
    await shows(page, "Committed");
    expect(await titles()).toContain("the watsons");
  });

  test("shows a broken save, goes on running the last good query, and clears when it is mended", async () => {
    const page = await open("listBooks");
    await page.locator("#variable-search").fill("emma");
    await dev.save({ "queries/books.squeal": BOOKS.replace("b.title, a", "b.titel, a") });
    await page.locator("#problems").filter({ hasText: "queries/books.squeal:6:14" }).waitFor();
    expect(await page.locator("#problems").innerText()).toContain("unknown-column");
    await press(page, "Run", "1 row");
    await keepPicture(page, "problem");
    await page.locator("#variable-search").focus();
    await dev.save({
      "queries/books.squeal": BOOKS.replace("b.title, a", "upper(b.title) AS title, a"),
    });
    await until(async () => (await page.locator("#problems").innerText()) === "");
    await page.keyboard.press("Enter");
    await shows(page, "EMMA");
  });

  test("lists recent requests and the schema", async () => {
    const page = await open("listBooks");
    await dev.call("rateBook", { id: 1, rating: 9 });
    await page.getByRole("link", { name: "Requests" }).click();
    const latest = page.locator("#request-list tbody tr").first().filter({ hasText: "rateBook" });
    expect(await latest.innerText()).toMatch(/400 INVALID_VARIABLES\s+\d+\.\d ms/);
    await keepPicture(page, "requests");
    await page.getByRole("link", { name: "Schema" }).click();
    await page.getByText("One row for each reader and book.").waitFor();
    expect(await page.locator("#tables").innerText()).toContain(
      "FOREIGN KEY (author_id) REFERENCES authors(id)",
    );
    await keepPicture(page, "schema");
  });

  test("another page on this machine can neither call it nor frame it", async () => {
    using other = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: () =>
        new Response(`<iframe src="${dev.url}/console"></iframe>`, {
          headers: { "content-type": "text/html" },
        }),
    });
    const page = await browser.newPage();
    await page.goto(other.url.href);
    expect(await page.frames()[1].locator("#filter").count()).toBe(0);
    const trial = {
      mode: "commit",
      variables: '{"title":"planted","authorId":1}',
      headers: {},
      scopes: true,
    };
    const body = JSON.stringify({ hash: dev.hashOf("addBook"), trial });
    await page.evaluate(
      ([url, body]) =>
        Promise.allSettled([
          fetch(url, { method: "POST", body, mode: "no-cors" }),
          fetch(url, { method: "POST", body, headers: { "content-type": "application/json" } }),
        ]),
      [`${dev.url}/console/run`, body],
    );
    expect(await titles()).not.toContain("PLANTED");
    await dev.post("/console/run", body);
    expect(await titles()).toContain("PLANTED");
  });
});
