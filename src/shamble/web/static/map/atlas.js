// The map's canvas: drawing, zooming, panning and clicking, by pointer or keyboard.

import { fromBase64, sizeToScreen } from "../common/dom.js";

const MOST_ZOOM = 12;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export const asBlob = (base64) => new Blob([fromBase64(base64)], { type: "image/png" });

export class Atlas {
  backdrop;
  rings = [];
  towns = [];
  #overlay;
  #zoom = 1;
  #centre = [0, 0];
  #wanted;

  constructor(canvas, onpick) {
    this.canvas = canvas;
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY / 400), this.#under(event));
    };
    canvas.onpointerdown = (down) => this.backdrop && this.#drag(down, onpick);
    canvas.onkeydown = (event) => this.backdrop && this.#press(event, onpick);
    canvas.onfocus = canvas.onblur = () => this.draw();
  }

  async useBackdrop(base64) {
    this.backdrop = await createImageBitmap(asBlob(base64));
    this.#zoom = 1;
    this.#moveTo([0, 0]);
    await this.show(null);
  }

  async show(blob) {
    this.#wanted = blob;
    const bitmap = blob && (await createImageBitmap(blob));
    if (this.#wanted !== blob) return bitmap?.close();
    this.#overlay?.close();
    this.#overlay = bitmap;
    this.draw();
  }

  // Screen pixels for each of the map's.
  get #scale() {
    const { clientWidth, clientHeight } = this.canvas;
    return this.#zoom * Math.min(clientWidth / this.backdrop.width, clientHeight / this.backdrop.height);
  }

  #under({ offsetX, offsetY }) {
    const offsets = [offsetX - this.canvas.clientWidth / 2, offsetY - this.canvas.clientHeight / 2];
    return this.backdrop && offsets.map((offset, axis) => this.#centre[axis] + offset / this.#scale);
  }

  #moveTo(centre, margin = 0.5 / this.#zoom) {
    const sides = [this.backdrop.width, this.backdrop.height];
    this.#centre = centre.map((at, axis) => Math.min(Math.max(at, margin * sides[axis]), (1 - margin) * sides[axis]));
    this.draw();
  }

  zoomBy(factor, fixed = this.#centre) {
    if (!this.backdrop) return;
    const zoom = Math.min(MOST_ZOOM, Math.max(1, this.#zoom * factor));
    const centre = fixed.map((at, axis) => at + ((this.#centre[axis] - at) * this.#zoom) / zoom);
    this.#zoom = zoom;
    this.canvas.classList.toggle("zoomed", zoom > 1);
    this.#moveTo(centre);
  }

  #drag(down, onpick) {
    const start = this.#centre;
    let hasMoved = false;
    this.canvas.setPointerCapture(down.pointerId);
    this.canvas.onpointermove = ({ offsetX, offsetY }) => {
      const shift = [offsetX - down.offsetX, offsetY - down.offsetY];
      hasMoved ||= Math.hypot(...shift) > 6;
      if (hasMoved) this.#moveTo(start.map((at, axis) => at - shift[axis] / this.#scale));
    };
    this.canvas.onpointerup = this.canvas.onpointercancel = (up) => {
      this.canvas.onpointermove = this.canvas.onpointerup = null;
      if (!hasMoved && up.type === "pointerup") onpick(...this.#under(up));
    };
  }

  #press(event, onpick) {
    const arrow = ARROWS[event.key];
    if (arrow) this.#moveTo(this.#centre.map((at, axis) => at + (20 * arrow[axis]) / this.#scale), 0);
    else if ("+=-".includes(event.key)) this.zoomBy(event.key === "-" ? 1 / 1.5 : 1.5);
    else if (event.key === "Enter") onpick(...this.#centre);
    else return;
    event.preventDefault();
  }

  draw() {
    if (!this.backdrop || !this.canvas.clientWidth) return;
    const pen = sizeToScreen(this.canvas);
    const { width, height } = this.canvas;
    const scale = this.#scale * devicePixelRatio;
    pen.resetTransform();
    pen.clearRect(0, 0, width, height);
    pen.setTransform(scale, 0, 0, scale, width / 2 - scale * this.#centre[0], height / 2 - scale * this.#centre[1]);
    pen.imageSmoothingEnabled = scale < 3;
    for (const layer of [this.backdrop, this.#overlay]) if (layer) pen.drawImage(layer, 0, 0);
    const pixel = 1 / this.#scale;
    const aim = this.canvas.matches(":focus-visible") ? [{ x: this.#centre[0], y: this.#centre[1], radius: 0, colour: "white", label: "" }] : [];
    const taken = [];
    const write = (label, x, y, colour, size) => {
      Object.assign(pen, { fillStyle: colour, strokeStyle: "#0a101c", lineWidth: 3.5 * pixel, lineJoin: "round", font: `bold ${size * pixel}px system-ui` });
      const { width } = pen.measureText(label);
      const left = Math.min(x, this.#centre[0] + (pixel * this.canvas.clientWidth) / 2 - width);
      if (taken.some((box) => left < box.left + box.width && box.left < left + width && Math.abs(box.y - y) < size * pixel)) return;
      taken.push({ left, width, y });
      for (const stroke of ["strokeText", "fillText"]) pen[stroke](label, left, y);
    };
    for (const { x, y, radius, colour, label, isFilled } of [...this.rings, ...aim]) {
      const reach = Math.max(radius, 5 * pixel);
      Object.assign(pen, { strokeStyle: colour, fillStyle: "#3ddc9740", lineWidth: 2 * pixel });
      pen.beginPath();
      pen.arc(x, y, reach, 0, 2 * Math.PI);
      pen.stroke();
      if (isFilled) pen.fill();
      if (isFilled) write(label, x - reach, y + reach + 16 * pixel, colour, 14);
      else write(label, x + reach + 4 * pixel, y - 6 * pixel, colour, 14);
    }
    for (const { name, x, y } of this.towns) write(name, x + 4 * pixel, y + 9 * pixel, "#e8edf4", 11);
  }
}
