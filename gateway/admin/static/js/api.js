// The credential lives in this tab's storage and travels in a header, which no other site can make a browser send.

const STORED = "gateway-session";
const PATIENCE_SECONDS = 8;
const PAGE_PATIENCE_SECONDS = 60; // A page may sample every collection, and shows meanwhile that it loads.

export class ApiError extends Error {
  constructor(status, { code, message, problems = [] }) {
    super(message);
    Object.assign(this, { status, code, problems });
  }
}

export const session = {
  get: () => JSON.parse(sessionStorage.getItem(STORED)),
  set: (value) => sessionStorage.setItem(STORED, JSON.stringify(value)),
  clear: () => sessionStorage.removeItem(STORED),
  /** Resolves once the user has signed in again. */
  renew: null,
};

/** A tag for URLs: each value becomes exactly one path segment or query value. */
export function url(texts, ...values) {
  return String.raw({ raw: texts }, ...values.map(encodeURIComponent));
}

/** A number that JavaScript would round is kept as it was written, so that saving cannot change it. */
function exactly(_key, value, context) {
  const rounds =
    typeof value === "number" && context?.source?.length > 15 && String(value) !== context.source;
  return rounds ? JSON.rawJSON(context.source) : value;
}

const isListing = (path) => /\/(collections|users|tenants)(\?|$)/.test(path);

export async function send(method, path, body, headers = {}) {
  const seconds = method === "GET" && isListing(path) ? PAGE_PATIENCE_SECONDS : PATIENCE_SECONDS;
  let response, text;
  try {
    response = await fetch(`api/${path}`, {
      method,
      headers: { ...(body && { "Content-Type": "application/json" }), ...headers },
      body: body ? JSON.stringify(body) : undefined,
      signal: AbortSignal.timeout(seconds * 1000),
    });
    text = await response.text();
  } catch ({ name }) {
    const late = `No answer came within ${seconds} seconds. The CMS may be down; try again.`;
    throw new ApiError(0, { message: name === "TimeoutError" ? late : "The gateway cannot be reached." });
  }
  const isJson = response.headers.get("Content-Type")?.startsWith("application/json");
  const data = isJson ? JSON.parse(text, exactly) : null;
  if (response.ok) return data;
  throw new ApiError(
    response.status,
    data?.error ?? { message: `The gateway answered with status ${response.status}.` },
  );
}

/** A request that outlives its token waits for the next sign-in, so that unsaved work survives. */
export async function api(method, path, body, headers = {}) {
  for (;;) {
    try {
      return await send(method, path, body, { ...session.get()?.headers, ...headers });
    } catch (error) {
      if (error.status !== 401) throw error;
      await session.renew();
    }
  }
}

/** For `catch`: an answer with this status becomes undefined. */
export const unless = (status) => (error) => {
  if (error.status !== status) throw error;
};

/** Headers that make a write fail unless the thing is still at this revision, or still absent. */
export function unchanged(revision) {
  return revision === undefined ? { "If-None-Match": "*" } : { "If-Match": `"${revision}"` };
}
