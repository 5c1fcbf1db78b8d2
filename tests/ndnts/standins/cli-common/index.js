// The start-up helpers that ndncat imports from @ndn/cli-common, which not every mirror of npm has.
import { enableNfdPrefixReg } from "@ndn/nfdmgmt";
import { TcpTransport, UdpTransport, UnixTransport } from "@ndn/node-transport";
import { digestSigning } from "@ndn/packet";

const faces = [];

export async function openUplinks(uplink = process.env.NDNTS_UPLINK) {
  const url = new URL(uplink);
  const face = await {
    "unix:": () => UnixTransport.createFace({}, url.pathname),
    "tcp:": () => TcpTransport.createFace({}, url.hostname, Number(url.port)),
    "udp:": () => UdpTransport.createFace({}, url.hostname, Number(url.port)),
  }[url.protocol]();
  enableNfdPrefixReg(face);
  faces.push(face);
  return faces;
}

export const getSigner = async () => digestSigning;

export const exitClosers = {
  push() {},
  wait: () => new Promise(() => setInterval(() => undefined, 1000)),
};

export function exitHandler() {
  for (const face of faces) face.close();
  setTimeout(() => process.exit(), 50).unref(); // NDNts's own timers would run for a second more.
}
