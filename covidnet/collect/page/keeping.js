// Keeps a sitting over a reload, and over nothing else, since devices are shared.
//
// The state lies in the tab's own storage. A browser copies that into a duplicated tab and brings it back with a closed
// one, so it is taken up only after a reload. Samples are too large for it: they lie in IndexedDB, encrypted with the
// sitting's id, and so cannot be read once the state has gone.

import { isStale } from "./sitting.js";

const NAME = `covidnet ${location.pathname}`;

const samplesById = new Map();

export const randomHex = () => inHex(crypto.getRandomValues(new Uint8Array(16)));
export const samplesOf = (id) => samplesById.get(id);

const inHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
const inBytes = (hex) => Uint8Array.from(hex.match(/../g), (pair) => parseInt(pair, 16));
const keyOf = (state) => crypto.subtle.importKey("raw", inBytes(state.id), "AES-GCM", false, ["encrypt", "decrypt"]);

export function keep(state) {
  try {
    sessionStorage.setItem(NAME, JSON.stringify(state));
  } catch {
    // With storage turned off, the sitting lasts as long as the page, which warns before it is left.
  }
  const wanted = [state.job?.id, ...Object.values(state.takes).map(({ id }) => id)];
  for (const id of [...samplesById.keys()].filter((id) => !wanted.includes(id))) forgetSamples(id);
}

export async function keepSamples(state, id, samples) {
  samplesById.set(id, samples);
  try {
    const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv: inBytes(id) }, await keyOf(state), samples);
    if (samplesById.has(id)) await inStore((store) => store.put({ id, changedAt: Date.now(), sealed }));
  } catch {
    // They are still in the page.
  }
}

// Gives what this tab holds, or null, and whether that is the same visit's. A phone may have put the tab to sleep.
export async function restore() {
  const isReload = performance.getEntriesByType("navigation")[0]?.type === "reload" || Boolean(document.wasDiscarded);
  let state = null;
  try {
    state = JSON.parse(sessionStorage.getItem(NAME));
    if (!isReload) sessionStorage.removeItem(NAME);
    const wanted = isReload && state?.takes ? Object.values(state.takes).map(({ id }) => id) : [];
    for (const { id, changedAt, sealed } of await inStore((store) => store.getAll())) {
      if (wanted.includes(id)) {
        const samples = await crypto.subtle.decrypt({ name: "AES-GCM", iv: inBytes(id) }, await keyOf(state), sealed);
        samplesById.set(id, new Float32Array(samples));
      } else if (isStale(changedAt, Date.now())) {
        forgetSamples(id); // a newer one may be another tab's
      }
    }
  } catch {
    // What cannot be restored is asked for again.
  }
  return { earlier: state?.phase ? state : null, isReload };
}

function forgetSamples(id) {
  samplesById.delete(id);
  inStore((store) => store.delete(id)).catch(() => {});
}

function inStore(work) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open(NAME);
    opening.onerror = reject;
    opening.onupgradeneeded = () => opening.result.createObjectStore("takes", { keyPath: "id" });
    opening.onsuccess = () => {
      const transaction = opening.result.transaction("takes", "readwrite");
      const request = work(transaction.objectStore("takes"));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = reject;
      opening.result.close();
    };
  });
}
