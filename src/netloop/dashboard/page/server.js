// Talks to the dashboard's server. server.py lists the requests.

const token = new URLSearchParams(location.search).get("token") ?? "";

// Returns the server's reply, or throws the error that it reports. Parts of the query that are null are left out.
export function get(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  return request(`${route}?${new URLSearchParams(given)}`, {});
}

export function postEvent(event) {
  return request("events", { method: "POST", body: JSON.stringify(event) });
}

async function request(route, options) {
  const response = await fetch(`api/${route}`, { ...options, headers: { "X-Token": token } });
  const reply = await response.json();
  if (reply.error) throw new Error(reply.error);
  return reply;
}
