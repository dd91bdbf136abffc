// What a volunteer has given so far, kept so that a reload loses nothing.
//
// Devices are shared. So it lies in the tab's own storage, which goes when the tab does. Takes are too large for that:
// they lie in IndexedDB, encrypted with the sitting's token, and so cannot be read once the tab's storage has gone.

const LONGEST_KEPT_MS = 3_600_000;
const NAME = `covidnet ${location.pathname}`;

const randomBytes = (count) => crypto.getRandomValues(new Uint8Array(count));
const randomHex = () => Array.from(randomBytes(16), (byte) => byte.toString(16).padStart(2, "0")).join("");
const isStale = (time) => Date.now() - time > LONGEST_KEPT_MS;

// The server stores one sitting for a token, however often it is sent.
const blank = () => ({ token: randomHex(), shelf: randomHex(), step: 0, answers: {}, typedCode: "" });

export let sitting = blank();
export const takes = new Map();

export function remember(changes = {}) {
  Object.assign(sitting, changes, { changedAt: Date.now() });
  try {
    sessionStorage.setItem(NAME, JSON.stringify(sitting));
  } catch {
    // With storage turned off, the sitting lasts as long as the page, which warns before it is left.
  }
}

// A code stays until the volunteer says that they have kept it.
export const hasLapsed = () => !sitting.receipt && isStale(sitting.changedAt);

export async function restore() {
  try {
    sitting = JSON.parse(sessionStorage.getItem(NAME)) ?? sitting;
    if (hasLapsed()) sitting = blank();
    for (const { id, shelf, name, changedAt, counter, sealed, about } of await inStore((store) => store.getAll())) {
      if (shelf === sitting.shelf) {
        const samples = await crypto.subtle.decrypt({ name: "AES-GCM", iv: counter }, await key(), sealed);
        takes.set(name, { ...about, samples: new Float32Array(samples) });
      } else if (isStale(changedAt)) {
        await inStore((store) => store.delete(id));
      }
    }
  } catch {
    // What cannot be restored is asked for again.
  }
}

export async function keepTake(name, take) {
  takes.set(name, take);
  remember();
  const { samples, ...about } = take;
  const { shelf, changedAt } = sitting;
  try {
    const counter = randomBytes(12);
    const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv: counter }, await key(), samples);
    await inStore((store) => store.put({ id: [shelf, name], shelf, name, changedAt, counter, sealed, about }));
  } catch {
    // It is still in the page.
  }
}

// Erases all, and begins a new sitting with what is given.
export function forget(kept = {}) {
  const { shelf } = sitting;
  takes.clear();
  sitting = blank();
  remember(kept);
  return inStore((store) => store.delete(IDBKeyRange.bound([shelf], [shelf, []]))).catch(() => {});
}

function key() {
  const bytes = Uint8Array.from(sitting.token.match(/../g), (pair) => parseInt(pair, 16));
  return crypto.subtle.importKey("raw", bytes, "AES-GCM", false, ["encrypt", "decrypt"]);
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
