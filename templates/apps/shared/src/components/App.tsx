"use client";

import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
import { useEffect, useState } from "react";
import { resetSqueal } from "../../squeal.client.js";
import { authClient } from "../authClient";
import { Home } from "./Home";
import { SignIn } from "./SignIn";

const queryClient = new QueryClient();

export function App() {
  const { data: session, isPending } = authClient.useSession();
  const userId = session?.user.id;
  // The user whose data Squeal's cache and socket hold. It is null until the session is known.
  const [shownId, setShownId] = useState<string | undefined | null>(null);
  const [resetToken, setResetToken] = useState<string | null>(null);

  useEffect(() => setResetToken(new URLSearchParams(location.search).get("token")), []);

  // This follows a sign-out in another tab and an expired session too.
  useEffect(() => {
    if (isPending) return;
    resetSqueal({ queryClient });
    queryClient.clear();
    setShownId(userId);
  }, [userId, isPending]);

  if (shownId !== userId) return null;
  if (!session || resetToken) return <SignIn resetToken={resetToken} onReset={() => setResetToken(null)} />;
  return (
    <QueryClientProvider client={queryClient}>
      <header className="bar">
        <strong className="brand">Notes</strong>
        <span className="who">{session.user.name || session.user.email}</span>
        <button type="button" onClick={() => authClient.signOut()}>
          Sign out
        </button>
      </header>
      <Home />
    </QueryClientProvider>
  );
}
