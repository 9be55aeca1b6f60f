// Talking to the explorer's server.

/** The server's answer. Whatever goes wrong comes back as { error }. */
export async function ask(question, body = {}) {
  try {
    const response = await fetch(`api/${question}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(body),
    });
    return await response.json();
  } catch {
    return { error: "The explorer does not answer. If it has stopped, start it again with kermack explore." };
  }
}

/**
 * Wrap an async task so that it runs one call at a time. Calls made meanwhile become a single further call,
 * so a dragged slider never builds up a queue of positions that it has already left.
 */
export function coalesced(task) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await task(() => wanted);
      }
    } finally {
      running = false;
    }
  };
}
