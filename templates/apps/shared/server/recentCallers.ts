/** How long reads trust better-auth's last answer. A revoked session can read for this long at most. */
const TRUST_MS = 5000;
const MAX_CALLERS = 5000;

const callers = new Map<string, { userId: string; until: number }>();
let clearedAt = 0;

/** The users behind the cookies that were checked a moment ago. It saves each read a look-up. */
export const recentCallers = {
  get(cookie: string): string | undefined {
    const caller = callers.get(cookie);
    return caller && performance.now() < caller.until ? caller.userId : undefined;
  },

  /** `askedAt` is when the check began. One that began before a sign-out may be out of date. */
  set(cookie: string, userId: string, askedAt: number): void {
    if (callers.size >= MAX_CALLERS) callers.clear();
    if (askedAt > clearedAt) callers.set(cookie, { userId, until: askedAt + TRUST_MS });
  },

  clear(): void {
    callers.clear();
    clearedAt = performance.now();
  },
};
