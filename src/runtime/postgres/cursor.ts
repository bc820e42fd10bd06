import type { Lender, Link, Needs, Rows } from "../../database/lender.ts";
import { Driver } from "./driver.ts";

const PIECE_ROWS = 500;

/** Names are used again, since a driver keeps a prepared statement for each text. */
const openCursors = new Set<number>();

/** Holds one of a pool's connections, in a transaction, until `release` is called. */
async function hold(
  driver: Driver,
  needs: Needs,
): Promise<Lender & { release(): Promise<unknown> }> {
  let finish = (): void => undefined;
  let ended: Promise<unknown>;
  const link = await new Promise<Link>((resolve, reject) => {
    ended = driver.section("pool", needs, (lent) => {
      resolve(lent);
      return new Promise<void>((done) => {
        finish = done;
      });
    });
    ended = ended.catch(reject);
  });
  return {
    lend: (_, work) => work(link),
    release() {
      finish();
      return ended;
    },
  };
}

/**
 * The rows of a statement, a piece at a time. On `ctx.db` they come whole, so that a scope cannot
 * keep a connection.
 */
export async function* piecesOf(
  lender: Lender,
  needs: Needs,
  text: string,
  parameters: (string | null)[],
): AsyncGenerator<Rows> {
  if (!(lender instanceof Driver))
    return yield await lender.lend(needs, async (link) => link.run(text, parameters));
  const place = await lender.place();
  const held = place === "pool" ? await hold(lender, needs) : undefined;
  // Anywhere else, the caller may run statements of its own between two rows, so nothing is held
  // meanwhile.
  const run = (sql: string, values: typeof parameters = []): Promise<Rows> =>
    (held ?? lender).lend(needs, async (link) => link.run(sql, values, "once"));
  let number = 0;
  while (openCursors.has(number)) number++;
  openCursors.add(number);
  const name = `squeal_rows_${number}`;
  let isOpen = false;
  try {
    await run(
      `DECLARE ${name} NO SCROLL CURSOR ${place === "connection" ? "WITH HOLD " : ""}FOR ${text}`,
      parameters,
    );
    isOpen = true;
    for (let rows: Rows | undefined; !rows || rows.length === PIECE_ROWS; ) {
      rows = await run(`FETCH ${PIECE_ROWS} FROM ${name}`);
      yield rows;
    }
  } finally {
    if (held) await held.release();
    // It fails only if the transaction has failed, and has taken the cursor with it.
    else if (isOpen) await run(`CLOSE ${name}`).catch(() => undefined);
    openCursors.delete(number);
  }
}
