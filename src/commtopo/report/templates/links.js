// The links of both reports: which there are at the slider, their table, and the choice of an agent.
const { agents, points } = data;
const slider = byId("budget"), agentMenu = byId("agent");
const keyOf = (receiver, sender) => receiver * agents.length + sender;
const endsOf = (key) => [Math.floor(key / agents.length), key % agents.length];
const nameOf = (receiver, sender) => `${agents[sender]} → ${agents[receiver]}`;
const inDesign = new Set(data.links.filter((row) => row[2]).map(([to, from]) => keyOf(to, from)));
const shares = new Map(data.links.map((row) => [keyOf(row[0], row[1]), row[4]]));
const topShare = [...inDesign].reduce((top, key) => Math.max(top, shares.get(key)), 0);
const MOST_OTHERS_LISTED = 30;

function linksAt(place) {
  const links = new Set();
  for (const point of points.slice(0, place + 1)) {
    for (const ends of point.flips) if (!links.delete(keyOf(...ends))) links.add(keyOf(...ends));
  }
  return links;
}

// The design's links and those `held` are all listed. `finish` adds a row's further cells.
function fillLinkTable(held, finish) {
  const body = byId("links").tBodies[0], selected = Number(agentMenu.value);
  body.replaceChildren();
  let others = 0;
  for (const link of data.links) {
    const [to, from, chosen] = link;
    if (selected >= 0 && to !== selected && from !== selected) continue;
    if (!chosen && !held.has(keyOf(to, from)) && ++others > MOST_OTHERS_LISTED) continue;
    const row = add(body, "tr", { class: chosen ? "chosen" : "unchosen" });
    addArrow(row, agents[from], agents[to]);
    add(row, "td", {}, chosen ? "yes" : "no");
    finish(row, link);
  }
  const whose = selected < 0 ? "" : ", for this agent alone";
  byId("listed").textContent = body.rows.length === data.linksValued ? "" :
    `The table has ${body.rows.length} of ${counted(data.linksValued, "link")}: those in the design and the most ` +
    `valuable others${whose}. The CSV has them all.`;
}

// Fill a menu with items, and turn it to an agent's first when that agent is chosen.
function followAgent(menu, items) {
  items.forEach((item, i) => add(menu, "option", { value: i }, item.name));
  agentMenu.addEventListener("input", () => {
    const first = items.findIndex((item) => item.agent === Number(agentMenu.value));
    if (first >= 0) choose(menu, first);
  });
}

["all", ...agents].forEach((name, i) => add(agentMenu, "option", { value: i - 1 }, name));
