import { freePort } from "../../scripts/free-port.ts";
import { program } from "./programs.ts";
import { Project, Running, until } from "./project.ts";

/** A job file that mails `data.email`, by SMTP, through the port in `SMTP_PORT`. */
export const MAIL_JOB = `import { connect } from "node:net";
export default async ({ email }) => {
  const socket = connect(Number(process.env.SMTP_PORT), "127.0.0.1");
  const message = \`To: \${email}\\r\\nSubject: Welcome\\r\\n\\r\\nHello.\\r\\n.\`;
  const lines = ["HELO app", "MAIL FROM:<app@example.com>", \`RCPT TO:<\${email}>\`, "DATA", message, "QUIT"];
  for await (const reply of socket) {
    if (!/^[23]/.test(reply)) throw new Error("The mail was refused.");
    if (lines.length > 0) socket.write(lines.shift() + "\\r\\n");
  }
};`;

export async function startMailpit() {
  const [smtpPort, httpPort] = [freePort(), freePort()];
  const database = new Project().path("mail.db");
  const addresses = ["--smtp", `127.0.0.1:${smtpPort}`, "--listen", `127.0.0.1:${httpPort}`];
  const offline = ["--disable-version-check", "--smtp-disable-rdns"];
  new Running([program("mailpit"), ...addresses, ...offline, "--database", database], {});
  const url = `http://127.0.0.1:${httpPort}/api/v1/messages`;
  await until(() => fetch(url).catch(() => undefined), "Mailpit to start");
  return {
    smtpPort,
    async readLatest() {
      const latest = url.replace(/s$/, "/latest");
      await until(async () => (await fetch(latest)).ok, "a mail to arrive");
      const { To, Text } = await (await fetch(latest)).json();
      return { to: To[0].Address, text: Text };
    },
    async listRecipients() {
      const { messages } = await (await fetch(url)).json();
      return messages.map(({ To: [to] }) => to.Address).sort();
    },
  };
}
