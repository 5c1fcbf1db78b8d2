// Manages the router at NDNTS_UPLINK with @ndn/nfdmgmt: `manage.js FACE_URI`. It prints JSON.
import { openUplinks } from "@ndn/cli-common";
import { consume } from "@ndn/endpoint";
import { AltUri } from "@ndn/naming-convention2";
import * as nfd from "@ndn/nfdmgmt";
import { Name } from "@ndn/packet";

const uri = process.argv[2];
await openUplinks();
const codes = [];
async function invoke(command, parameters) {
  const response = await nfd.invoke(command, parameters);
  codes.push(response.statusCode);
  return nfd.ControlParameters.decodeFromResponseBody(response);
}
const routes = async () =>
  (await nfd.list(nfd.RibEntry)).flatMap((entry) =>
    entry.route.map(({ origin, cost }) => [AltUri.ofName(entry.name), origin, cost]),
  );

const name = new Name("/film");
const { faceId } = await invoke("faces/create", { uri });
await invoke("faces/update", { faceId, facePersistency: nfd.FacePersistency.Permanent });
await invoke("rib/register", { name, faceId, origin: 255, cost: 7 });
const strategy = new Name("/localhost/nfd/strategy/multicast");
await invoke("strategy-choice/set", { name: new Name("/sync"), strategy });
await consume(AltUri.parseName("/film/v=7/seg=0"));
const [face] = await nfd.list(nfd.FaceQuery({ faceId }));
const seen = {
  face: [face.uri, face.facePersistency, Number(face.nInData)],
  faces: (await nfd.list(nfd.FaceStatus)).length,
  channels: (await nfd.list(nfd.ChannelStatus)).length,
  routes: await routes(),
  strategies: (await nfd.list(nfd.StrategyChoice)).map((choice) => AltUri.ofName(choice.name)),
  packets: Number((await nfd.list(nfd.CsInfo))[0].nCsEntries),
  erased: await nfd.invokeCsErase(name),
};
await invoke("faces/destroy", { faceId });
console.log(JSON.stringify({ ...seen, routesAfter: await routes(), codes }));
process.exit(0);
