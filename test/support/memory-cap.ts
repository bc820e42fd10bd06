import { atEnd } from "./cleanup.ts";

export const CAP_MB = 512;

/**
 * Kills a server once its resident size has passed the cap, as a container would. The kernel
 * records the peak.
 */
export function capMemory(server) {
  let peak = 0;
  const look = () => {
    try {
      peak = server.memory("VmHWM");
    } catch {
      return clearInterval(timer);
    }
    if (peak > CAP_MB) server.process.kill("SIGKILL");
  };
  const timer = setInterval(look, 10).unref();
  atEnd(() => clearInterval(timer));
  return () => {
    look();
    return peak;
  };
}
