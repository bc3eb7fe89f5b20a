// A screen, packed into the part of an address that never reaches a server.

import { fromBase64, toBase64 } from "./dom.js";

const LONGEST_LINK = 1_000_000;
const MOST_UNPACKED = 8 * 2 ** 20;

export async function linkTo(view, screen) {
  const packed = new Blob([JSON.stringify(screen)]).stream().pipeThrough(new CompressionStream("deflate"));
  const text = (await toBase64(await new Response(packed).blob())).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  if (text.length > LONGEST_LINK) throw new Error("This file is too large for a link. Send the file itself, or the report.");
  return `${location.origin}${location.pathname}#${view}?${text}`;
}

export async function readLink(text) {
  let size = 0;
  const bounded = new TransformStream({
    transform: (chunk, out) => ((size += chunk.length) > MOST_UNPACKED ? out.error(new RangeError()) : out.enqueue(chunk)),
  });
  try {
    const packed = new Blob([fromBase64(text.replaceAll("-", "+").replaceAll("_", "/"))]);
    return await new Response(packed.stream().pipeThrough(new DecompressionStream("deflate")).pipeThrough(bounded)).json();
  } catch {
    throw new Error("It may have been cut short. This is the view as you left it.");
  }
}

// Anyone can write a link. Each of these turns any value into one of the expected shape.
const isObject = (value) => typeof value === "object" && value !== null;
export const text = (usual = "", longest = 300) => (value) => (typeof value === "string" ? value.slice(0, longest) : usual);
export const number = (usual = 0) => (value) => (Number.isFinite(value) ? value : usual);
export const flag = (usual = false) => (value) => (typeof value === "boolean" ? value : usual);
export const maybe = (shape) => (value) => (value === null || value === undefined ? null : shape(value));
export const list = (shape, most) => (value) => (Array.isArray(value) ? value.slice(0, most).map((item) => shape(item)) : []);
export const record = (shapes) => (value) => Object.fromEntries(Object.entries(shapes).map(([key, shape]) => [key, shape(isObject(value) ? value[key] : undefined)]));
export const mapping = (shape) => (value) =>
  Object.fromEntries(Object.entries(isObject(value) ? value : {}).slice(0, 200).map(([key, entry]) => [key.slice(0, 300), shape(entry)]));

export const ownModel = record({ text: text("", 50_000), parameters: mapping(number()) });
