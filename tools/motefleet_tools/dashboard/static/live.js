// Asking the dashboard's server for news, until it says that there will be no more.
"use strict";

const POLL_MS = 250;
const RETRY_MS = 2000;
const MOST_FRAMES = 2000;

/** `viewer` is told each answer, and null when there is none. */
async function listen(viewer) {
  let [token, after, frames] = ["", 0, 0];
  for (;;) {
    let news = null;
    try {
      const signal = AbortSignal.timeout(30000);
      news = await (await fetch(`feed?token=${token}&after=${after}`, { signal })).json();
    } catch {
      // The viewer says so, and the server may be back.
    }
    viewer.hear(news);
    if (news?.final) return;
    if (news) {
      token = news.token ?? token;
      after = news.frames.at(-1)?.serial ?? after;
      frames = news.frames.length + (news.setup ? 0 : frames);
      // The server keeps a thinned history of bounded length: start again from that.
      // A page that is left paused takes no more frames until it follows again.
      if (frames > MOST_FRAMES && viewer.player.following) token = "";
      else if (frames > 2 * MOST_FRAMES) after = Number.MAX_SAFE_INTEGER;
    }
    await new Promise((resolve) => setTimeout(resolve, news ? POLL_MS : RETRY_MS));
  }
}
