// Each view's work, kept in this browser. Without room or permission, the page works and forgets.

const STORE = "views";
const settled = (request) => new Promise((onsuccess, onerror) => Object.assign(request, { onsuccess, onerror })).then(() => request.result);

const database = (async () => {
  const opening = indexedDB.open("shamble", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
  return settled(opening);
})().catch(() => null);

async function inStore(mode, act) {
  try {
    return await settled(act((await database).transaction(STORE, mode).objectStore(STORE)));
  } catch {
    return undefined;
  }
}

// A view's state is its `screen`, which a link can hold too, and the `results` that follow from it.
export const remember = (view, state) => Promise.all(Object.entries(state).map(([part, value]) => inStore("readwrite", (store) => store.put(value, [view, part]))));

export async function recall(view) {
  const [screen, results] = await Promise.all(["screen", "results"].map((part) => inStore("readonly", (store) => store.get([view, part]))));
  return { screen, results };
}

export const forget = (view) => remember(view, { screen: null, results: null });
