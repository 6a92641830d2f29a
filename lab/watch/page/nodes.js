// The nodes: a cell for each, and a table of the first few, with those that are down on top.

import { byId, element, fill, number, themed, unpack, whole } from "./words.js";

const MOST_ROWS = 100;

export function showNodes({ names, read, lastUp, columns }) {
  const last = unpack(lastUp), values = columns.map(([, packed]) => unpack(packed));
  const kindOf = (node) => (!read ? "starting" : last[node] === read ? "up" : "down");
  const stateOf = (node) => (kindOf(node) === "down" ? `down since round ${whole(last[node] + 1)}` : kindOf(node));
  const ids = [...names.keys()], down = ids.filter((node) => kindOf(node) === "down");
  fill(byId("census"), read ? `${whole(ids.length - down.length)} up, ${whole(down.length)} down` : "");

  const wanted = byId("find").value.trim().toLowerCase();
  const found = [...down, ...ids.filter((node) => kindOf(node) !== "down")].filter(
    (node) => `${node}` === wanted || names[node].toLowerCase().includes(wanted),
  );
  const row = (tag, kind, cells) => element("tr", kind, ...cells.map((cell) => element(tag, "", cell)));
  const cellsOf = (node) => [`${node}`, names[node], stateOf(node), ...values.map((column) => number(column[node]))];
  fill(byId("nodes").tHead, row("th", "", ["Id", "Name", "State", ...columns.map(([title]) => title)]));
  fill(byId("nodes").tBodies[0], ...found.slice(0, MOST_ROWS).map((node) => row("td", kindOf(node), cellsOf(node))));
  const more = found.length - MOST_ROWS;
  fill(byId("unlisted"), more > 0 ? `And ${whole(more)} more; find one by its name or id.` : found.length ? "" : "No node matches.");
  drawCells(ids.map(kindOf), (node) => `${names[node]}: ${stateOf(node)}`);
}

function drawCells(kinds, describe) {
  const canvas = byId("cells"), width = canvas.clientWidth, ratio = devicePixelRatio;
  const side = Math.max(3, Math.min(20, Math.floor(Math.sqrt((width * 110) / kinds.length))));
  const across = Math.max(1, Math.floor(width / side)), gap = side > 8 ? 2 : 1;
  canvas.width = width * ratio;
  canvas.height = Math.ceil(kinds.length / across) * side * ratio;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  // One that is down is also the stronger, for those who cannot tell red from green.
  const colours = { up: `${themed("green")}70`, down: themed("red"), starting: themed("rule") };
  kinds.forEach((kind, node) => {
    pen.fillStyle = colours[kind];
    pen.fillRect((node % across) * side, Math.floor(node / across) * side, side - gap, side - gap);
  });
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const column = Math.floor(offsetX / side), node = Math.floor(offsetY / side) * across + column;
    canvas.title = column < across && node in kinds ? describe(node) : "";
  };
}
