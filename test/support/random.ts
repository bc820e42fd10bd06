/** SEED=n runs the property tests on other cases; RUNS=n runs more of them. */
export const SEED = Number(process.env.SEED ?? 20_261_223);

export const runs = (usual) => Number(process.env.RUNS ?? usual);

export function seededRandom(seed = SEED) {
  let count = 0;
  const next = () => Number(Bun.hash.wyhash(String(count++), BigInt(seed)) >> 11n) / 2 ** 53;
  const below = (limit) => Math.floor(next() * limit);
  return { below, chance: (share) => next() < share, pick: (items) => items[below(items.length)] };
}
