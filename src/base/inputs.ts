// A build learns of the outside world only through functions made by `defineInput`. So a recording
// of their calls tells whether the same build would come out the same again.

/** One look at the outside world, such as `["file", "/app/schema.sql"]`. */
export type Question = [kind: string, subject: string];

/** All that some work looked at, and one digest of what it saw. */
export interface Recording {
  questions: Question[];
  digest: string;
}

type Answer = Uint8Array | string | string[] | boolean | undefined;

const kinds = new Map<string, (subject: string) => Answer>();
/** The digest of each answer so far, by its question as JSON. Unset unless work is recorded. */
let seen: Map<string, string> | undefined;
let isRepeatable = true;

const digestAnswer = (answer: Answer): string =>
  answer instanceof Uint8Array
    ? Bun.SHA256.hash(answer, "base64")
    : `=${Bun.SHA256.hash(JSON.stringify([answer]), "base64")}`;

const digestAll = (digests: string[]): string => Bun.SHA256.hash(digests.join(), "base64");

/** Wraps a function that reads the outside world, so that its calls are recorded. */
export function defineInput<T extends Answer>(
  kind: string,
  look: (subject: string) => T,
): (subject: string) => T {
  kinds.set(kind, look);
  return (subject) => {
    const answers = seen;
    if (!answers) return look(subject);
    // Inputs that `look` uses itself need no record, since it will use them again.
    seen = undefined;
    try {
      const answer = look(subject);
      const digest = digestAnswer(answer);
      const first = answers.getOrInsert(JSON.stringify([kind, subject]), digest);
      if (first !== digest) markUnrepeatable();
      return answer;
    } catch (error) {
      markUnrepeatable();
      throw error;
    } finally {
      seen = answers;
    }
  };
}

export const readEnvironment = defineInput("environment", (name) => process.env[name]);

/** For work that depends on what no input can show, such as a live database or a user's code. */
export function markUnrepeatable(): void {
  isRepeatable = false;
}

/** There is no recording if the work was unrepeatable, or if an input changed while it ran. */
export async function recordInputs<T>(
  work: () => Promise<T>,
): Promise<{ result: T; recording?: Recording }> {
  const answers = new Map<string, string>();
  seen = answers;
  isRepeatable = true;
  try {
    const result = await work();
    if (!isRepeatable) return { result };
    const questions = [...answers.keys()].map((question): Question => JSON.parse(question));
    return { result, recording: { questions, digest: digestAll([...answers.values()]) } };
  } finally {
    seen = undefined;
  }
}

/** Asks every question again. Content decides, and no timestamp is looked at. */
export function isUnchanged({ questions, digest }: Recording): boolean {
  try {
    const digests = questions.map(([kind, subject]) => {
      const look = kinds.get(kind);
      return look ? digestAnswer(look(subject)) : "unknown";
    });
    return digestAll(digests) === digest;
  } catch {
    // The work itself will meet the same error, and report it.
    return false;
  }
}
