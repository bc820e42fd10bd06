import { isDuringRun, parseInstant } from "./matchers.ts";

/** The time at which every recorded case seems to have run. */
const FIXED_NOW = "2000-01-01T12:00:00Z";
const UUID = /\b[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\b/gi;
const DAY_OR_TIME = /\b(\d{4}-\d\d-\d\d)(?:([T ])(\d\d:\d\d:\d\d(?:\.\d+)?))?/g;
/** For a column that rounds to whole seconds. */
const ROUNDING_MS = 1000;
const MINUTE_MS = 60_000;

/**
 * Replaces the times and UUIDs that the database made up, so that the same cases record the same
 * bytes.
 */
export class Stabiliser {
  private readonly written: string;
  private readonly uuids = new Map<string, string>();

  /** A value that stands in one of `texts` is the author's own, and is kept. */
  constructor(texts: string[]) {
    this.written = texts.join("\n").toLowerCase();
  }

  /** `now` is what `now()` gave in the case. */
  apply(json: string, now: string): string {
    return json
      .replace(UUID, (uuid) => this.stableUuid(uuid))
      .replace(
        DAY_OR_TIME,
        (whole, day: string, separator: string | undefined, time: string | undefined) => {
          if (!separator)
            return now.startsWith(day) && !this.written.includes(day)
              ? FIXED_NOW.slice(0, 10)
              : whole;
          return this.stableTime(`${day}T${time}`, now)?.replace("T", separator) ?? whole;
        },
      );
  }

  private stableUuid(uuid: string): string {
    const key = uuid.toLowerCase();
    if (!this.uuids.has(key) && this.written.includes(key)) return uuid;
    const stable =
      this.uuids.get(key) ??
      `00000000-0000-4000-8000-${String(this.uuids.size + 1).padStart(12, "0")}`;
    this.uuids.set(key, stable);
    return stable;
  }

  /**
   * A time that shares its seconds and their fraction with `now()` was worked out from it, and
   * keeps its distance.
   */
  private stableTime(time: string, now: string): string | undefined {
    const exact = parseInstant(time) - parseInstant(now);
    const distance = Math.round(exact / MINUTE_MS) * MINUTE_MS;
    // A timestamp(3) column may have rounded up.
    const isDerived = Math.abs(exact - distance) <= 1;
    if (!isDerived && !isDuringRun(parseInstant(time), ROUNDING_MS)) return undefined;
    if (this.written.includes(time.toLowerCase())) return undefined;
    return new Date(Date.parse(FIXED_NOW) + (isDerived ? distance : 0))
      .toISOString()
      .slice(0, -".000Z".length);
  }
}
