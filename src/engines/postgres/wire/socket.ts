import type { PeerCertificate } from "node:tls";
import type { Endpoint } from "../address/dialer.ts";
import type { TlsOptions } from "../address/tls.ts";
import { int32 } from "./messages.ts";

const TLS_REQUEST = Buffer.concat([int32(8), int32(80877103)]);
/** Keeps a firewall from forgetting an idle connection, and finds a server that has vanished. */
const KEEP_ALIVE_MS = 60_000;

/** The dialer knows an error of TLS by its code. */
const tlsError = (message: string): Error =>
  Object.assign(new Error(message), { code: "ERR_POSTGRES_TLS" });

/** Bun looks at a certificate's name only once its chain has passed. */
const isAboutName = (error: NodeJS.ErrnoException | null): boolean =>
  error?.code === "ERR_TLS_CERT_ALTNAME_INVALID";

/** A stream of bytes to and from a Postgres server, encrypted if its endpoint asks for that. */
export class ServerSocket {
  /** The chunk is the listener's to keep. If the listener throws, the socket closes. */
  onData: (chunk: Buffer) => void = () => undefined;
  /** Called once, whichever side has closed it. */
  onClose: (reason: Error) => void = () => undefined;
  /** The server's certificate in DER form, over TLS. */
  certificate: Buffer | undefined;
  private socket: Bun.Socket<unknown> | undefined;
  /** What the kernel has had no room for yet. */
  private unsent: Buffer | undefined;
  private closeReason: Error | undefined;

  get isClosed(): boolean {
    return this.closeReason !== undefined;
  }

  /** `close` breaks it off, with its reason. */
  async connect({ host, tls }: Endpoint): Promise<void> {
    const socket = this.createHandlers();
    const connecting = host.socket
      ? Bun.connect({ unix: host.socket, socket })
      : Bun.connect({ hostname: host.address, port: host.port, socket });
    await this.waitFor<void>((done) => {
      const adopt = (connected: Bun.Socket<unknown>): void => {
        this.socket = connected;
        if (this.isClosed) connected.terminate();
        done();
      };
      connecting.then(adopt, (error) => this.close(error));
    });
    this.socket?.setNoDelay(true);
    this.socket?.setKeepAlive(true, KEEP_ALIVE_MS);
    if (tls) await this.encrypt(tls);
  }

  /** Resolves when `start` calls back, and rejects if the socket closes first. */
  private waitFor<T>(start: (done: (value: T) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.closeReason) return reject(this.closeReason);
      this.onClose = reject;
      start(resolve);
    });
  }

  private createHandlers(): Bun.SocketHandler<unknown> {
    // After the change to TLS, the plain socket still reports the encrypted bytes.
    return {
      data: (socket, chunk) => {
        try {
          if (socket === this.socket) this.onData(chunk);
        } catch (error) {
          this.close(error as Error);
        }
      },
      drain: () => this.sendUnsent(),
      error: (_, error) => this.close(error),
      close: () => this.close(new Error("The server closed the connection.")),
    };
  }

  private async encrypt({ checkServerIdentity, ...options }: TlsOptions): Promise<void> {
    const answer = await this.waitFor<Buffer>((done) => {
      this.onData = done;
      this.write(TLS_REQUEST);
    });
    // Bytes after the "S" are not encrypted, and may be anyone's.
    if (answer.toString("latin1") !== "S") throw tlsError("The server does not offer TLS.");
    this.onData = () => this.close(tlsError("The server spoke before it was asked."));

    const { rejectUnauthorized, servername } = options;
    const fault = await this.waitFor<Error | null>((done) => {
      const handlers: Bun.SocketHandler<unknown> = {
        ...this.createHandlers(),
        handshake: (socket, _, error) => {
          if (!socket.getCipher()?.name) done(error ?? new Error("The handshake failed."));
          else done(rejectUnauthorized && !isAboutName(error) ? error : null);
        },
      };
      // Bun would close without saying why, and would look at the name even for `verify-ca`.
      const tls = { ...options, serverName: servername, rejectUnauthorized: false };
      this.socket = this.socket?.upgradeTLS({ tls, socket: handlers })[1];
    }).catch((error: Error) => error);
    if (fault) throw tlsError(`TLS failed: ${fault.message}`);

    const peer = this.socket?.getPeerCertificate() as PeerCertificate | undefined;
    if (!peer?.raw) throw tlsError("The server sent no certificate.");
    const mismatch = checkServerIdentity?.(servername ?? "", peer);
    if (mismatch) throw tlsError(mismatch.message);
    this.certificate = peer.raw;
  }

  /** Copies whatever it cannot send at once, so the caller may use its buffer again. */
  write(bytes: Buffer, length = bytes.length): void {
    if (!this.socket || this.closeReason) return;
    const sent = this.unsent ? 0 : Math.max(0, this.socket.write(bytes, 0, length));
    if (sent === length) return;
    const rest = bytes.subarray(sent, length);
    this.unsent = Buffer.concat(this.unsent ? [this.unsent, rest] : [rest]);
  }

  private sendUnsent(): void {
    const { unsent, socket } = this;
    if (!unsent || !socket) return;
    const sent = Math.max(0, socket.write(unsent));
    this.unsent = sent === unsent.length ? undefined : unsent.subarray(sent);
  }

  /** Closes after what has been written. */
  end(reason: Error): void {
    this.shutDown(reason, () => (this.unsent ? this.socket?.terminate() : this.socket?.end()));
  }

  /** Closes at once. */
  close(reason: Error): void {
    this.shutDown(reason, () => this.socket?.terminate());
  }

  private shutDown(reason: Error, closeSocket: () => void): void {
    if (this.closeReason) return;
    this.closeReason = reason;
    this.onData = () => undefined;
    closeSocket();
    this.unsent = undefined;
    this.onClose(reason);
  }
}
