import { Notes } from "./Notes";

/** What a signed-in user sees. */
export function Home() {
  return (
    <main>
      <Notes />
    </main>
  );
}
