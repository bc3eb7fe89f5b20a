// One frame of an outbreak on a network. Compartments differ in shape as well as colour.

import { lighter } from "../common/charts.js";
import { fromBase64, sizeToScreen } from "../common/dom.js";

const CORNERS = [12, 3, 4, 6];

export function drawNetwork(canvas, { places, degrees, compartments }, { states, links }, palette) {
  const colours = compartments.map((name) => lighter(palette[name]));
  const pen = sizeToScreen(canvas);
  const { width, height } = canvas;
  const reach = [0, 1].map((axis) => 1.06 * Math.max(...places.map((place) => Math.abs(place[axis]))));
  const spots = places.map(([x, y]) => [(width / 2) * (1 + x / reach[0]), (height / 2) * (1 + y / reach[1])]);
  pen.clearRect(0, 0, width, height);
  pen.strokeStyle = `rgba(154, 168, 189, ${Math.min(0.5, 9 / Math.sqrt(links.length + 1))})`;
  for (let first = 0; first < links.length; first += 200) {
    pen.beginPath();
    for (const [one, other] of links.slice(first, first + 200)) {
      pen.moveTo(...spots[one]);
      pen.lineTo(...spots[other]);
    }
    pen.stroke();
  }
  const mean = Math.max(1, (2 * links.length) / places.length);
  const usual = Math.min(10 * devicePixelRatio, 0.24 * Math.sqrt((width * height) / places.length));
  fromBase64(states).forEach((state, person) => {
    if (!colours[state]) return;
    const [[x, y], corners] = [spots[person], CORNERS[state % CORNERS.length]];
    const radius = usual * Math.sqrt(0.3 + (0.7 * degrees[person]) / mean) * (corners === 3 ? 1.4 : 1);
    pen.fillStyle = colours[state];
    pen.beginPath();
    for (let corner = 0; corner < corners; corner++) {
      const angle = (2 * Math.PI * corner) / corners;
      pen.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
    }
    pen.fill();
  });
}
