const steps = [];

/** Runs when the whole test run ends, last registered first. */
export const atEnd = (step) => steps.push(step);

export async function cleanUpEverything() {
  for (const step of steps.splice(0).reverse()) await step();
}
