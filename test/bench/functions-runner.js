// Times server functions against the same SQL on the bare driver, in alternating rounds. It runs in the project.
import { insert, many, one, untimed } from "./functions.squeal.server.js";

const [url] = process.argv.slice(2);
const db = globalThis.Bun
  ? new Bun.SQL(url, { max: 10 })
  : (await import("postgres")).default(url, { max: 10 });

const WORK = {
  "1 row": [
    () => db`SELECT id, name, email, age, active, created_at FROM person WHERE id = ${7}`,
    () => one(db, { id: 7 }),
  ],
  "100 rows": [
    () =>
      db`SELECT id, name, email, age, active, created_at FROM person WHERE id <= ${100} ORDER BY id`,
    () => many(db, { count: 100 }),
  ],
  "100 rows, no timestamp": [
    () => db`SELECT id, name, email, age, active FROM person WHERE id <= ${100} ORDER BY id`,
    () => untimed(db, { count: 100 }),
  ],
  insert: [
    () => db`INSERT INTO visit (page) VALUES (${"/"}) RETURNING id`,
    () => insert(db, { page: "/" }),
  ],
};

async function rate(call, callers) {
  const end = performance.now() + 150;
  let calls = 0;
  const caller = async () => {
    for (; performance.now() < end; calls++) await call();
  };
  await Promise.all(Array.from({ length: callers }, caller));
  return calls / 0.15;
}

const results = [];
for (const [work, calls] of Object.entries(WORK)) {
  for (const callers of [1, 10]) {
    const rates = [[], []];
    for (let round = 0; round < 25; round++)
      for (const index of round % 2 ? [1, 0] : [0, 1])
        rates[index].push(await rate(calls[index], callers));
    results.push([work, callers, ...rates]);
  }
}
process.stdout.write(JSON.stringify(results), () => process.exit());
