// Writes the type of each element of index.html that has an id, so that tsc can check $("#id").

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";

const html = readFileSync("src/shamble/web/static/index.html", "utf8");
const fields = [...html.matchAll(/<(\w+)[^>]*\sid="([^"]+)"/g)].map(([, tag, id]) => `  "#${id}": ElementsByTag["${tag}"];\n`);
mkdirSync("build", { recursive: true });
writeFileSync("build/elements.d.ts", `interface ElementsById {\n${fields.join("")}}\n`);
