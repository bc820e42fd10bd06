import { type SubmitEvent, useEffect, useState } from "react";
import { authClient } from "../authClient";

const STEPS = {
  signIn: { title: "Welcome back", action: "Sign in" },
  signUp: { title: "Create your account", action: "Sign up" },
  forgot: { title: "Reset your password", action: "Send the link" },
  reset: { title: "Choose a new password", action: "Save the password" },
};
type Step = keyof typeof STEPS;

function send(step: Step, fields: FormData, token: string) {
  const text = (name: string) => String(fields.get(name));
  const [email, password] = [text("email"), text("password")];
  if (step === "signIn") return authClient.signIn.email({ email, password });
  if (step === "signUp") return authClient.signUp.email({ name: text("name"), email, password });
  if (step === "forgot") return authClient.requestPasswordReset({ email });
  return authClient.resetPassword({ newPassword: password, token });
}

/** `resetToken` comes from the link in a password reset mail. */
export function SignIn({ resetToken, onReset }: { resetToken: string | null; onReset: () => void }) {
  const [step, setStep] = useState<Step>(resetToken ? "reset" : "signIn");
  const [provider, setProvider] = useState<string | null>(null);
  const [isBusy, setBusy] = useState(false);
  const [notice, setNotice] = useState("");
  // A failed OAuth sign-in comes back with an error in the URL.
  const [error, setError] = useState(new URLSearchParams(location.search).has("error") ? "That sign-in failed." : "");

  useEffect(() => {
    fetch("/api/sign-in-options")
      .then((response) => response.json())
      .then((options) => setProvider(options.provider))
      .catch(() => setProvider(null));
  }, []);

  function go(next: Step, message = "") {
    history.replaceState(null, "", location.pathname);
    onReset();
    setStep(next);
    setNotice(message);
    setError("");
  }

  async function attempt(request: Promise<{ error: { message?: string } | null }>): Promise<boolean> {
    setBusy(true);
    const { error } = await request.catch(() => ({ error: { message: "The server cannot be reached." } }));
    setBusy(false);
    setError(error ? (error.message ?? "That did not work.") : "");
    return !error;
  }

  async function submit(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    if (!(await attempt(send(step, new FormData(event.currentTarget), resetToken ?? "")))) return;
    if (step === "forgot") go("signIn", "If that address has an account, a link is on its way.");
    if (step === "reset") go("signIn", "Your password is changed. Sign in with it.");
  }

  return (
    <main className="narrow">
      <strong className="brand">Notes</strong>
      <form key={step} className="card" onSubmit={submit}>
        <h1>{STEPS[step].title}</h1>
        {notice && <p role="status">{notice}</p>}
        {step === "signUp" && (
          <label>
            Name <input name="name" autoComplete="name" required />
          </label>
        )}
        {step !== "reset" && (
          <label>
            Email <input name="email" type="email" autoComplete="email" required />
          </label>
        )}
        {step !== "forgot" && (
          <label>
            Password
            <input
              name="password"
              type="password"
              autoComplete={step === "signIn" ? "current-password" : "new-password"}
              minLength={8}
              required
            />
          </label>
        )}
        {error && <p role="alert">{error}</p>}
        <button type="submit" className="primary" disabled={isBusy}>
          {STEPS[step].action}
        </button>
        {provider && (step === "signIn" || step === "signUp") && (
          <button
            type="button"
            onClick={() => attempt(authClient.signIn.social({ provider: "oidc", callbackURL: "/" }))}
          >
            Continue with {provider}
          </button>
        )}
      </form>
      <nav className="row">
        <button type="button" className="link" onClick={() => go(step === "signIn" ? "signUp" : "signIn")}>
          {step === "signIn" ? "Create an account" : "Back to sign-in"}
        </button>
        {step === "signIn" && (
          <button type="button" className="link" onClick={() => go("forgot")}>
            Forgot your password?
          </button>
        )}
      </nav>
    </main>
  );
}
