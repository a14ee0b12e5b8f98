// Fetches the station's newest state whenever its event stream tells of a change.

const RETRY_MS = 1000;
// The station speaks every two seconds, so this much silence means that the connection is dead.
const SILENCE_MS = 7000;
const REQUEST_TIMEOUT_MS = 60000;
// The least rest between two rounds of requests. A slow round earns a rest as long as itself.
const REST_MS = 400;

const ROUTES = {
  traffic: "api/v1/traffic?latest=true",
  vehicles: "api/v1/vehicles?latest=true",
  roads: "api/v1/roads",
  aircraft: "api/v1/aircraft",
};

async function fetchCollection(route) {
  const url = new URL(route, document.baseURI);
  const features = [];
  for (;;) {
    url.searchParams.set("offset", features.length);
    const response = await fetch(url, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
    if (!response.ok) throw new Error(`${route}: status ${response.status}`);
    const page = await response.json();
    features.push(...page.features);
    if (!page.links.some((link) => link.rel === "next")) return { ...page, features };
  }
}

// `onData` gets the collections that were fetched, by name; `onConnection` gets true or false.
export function follow({ onData, onConnection }) {
  const wanted = new Set();
  let fetching = false;
  let source = null;
  let timer = null;

  async function want(names) {
    names.forEach((name) => wanted.add(name));
    if (fetching) return;
    fetching = true;
    try {
      while (wanted.size) await fetchWanted();
    } finally {
      fetching = false;
    }
  }

  async function fetchWanted() {
    const names = [...wanted];
    const started = performance.now();
    wanted.clear();
    const fetches = names.map(async (name) => [name, await fetchCollection(ROUTES[name])]);
    const collections = await Promise.all(fetches).catch(() => null);
    if (!collections) return reconnect();
    onData(Object.fromEntries(collections));
    onConnection(true);
    const restMs = Math.max(REST_MS, performance.now() - started);
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }

  function after(delayMs, action) {
    clearTimeout(timer);
    timer = setTimeout(action, delayMs);
  }

  // Every new stream opens with a change, so nothing that was missed stays missing.
  function connect() {
    const fetchOn = (event, names) =>
      source.addEventListener(event, () => {
        after(SILENCE_MS, reconnect);
        want(names);
      });
    source = new EventSource("api/v1/stream");
    source.onerror = reconnect;
    fetchOn("change", Object.keys(ROUTES));
    fetchOn("alive", ["aircraft"]);
    after(SILENCE_MS, reconnect);
  }

  function reconnect() {
    source.close();
    wanted.clear();
    onConnection(false);
    after(RETRY_MS, connect);
  }

  connect();
}
