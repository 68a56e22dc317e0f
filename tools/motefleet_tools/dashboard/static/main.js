// The viewer put together, for the recording in the page or else for its server's live run.
"use strict";

class Viewer {
  static LINGER_S = 0.6; // a session takes milliseconds: live, it stays long enough to be seen
  static MOST_DRAWN = 12;

  constructor(live) {
    this.live = live;
    byId("key").open = matchMedia("(min-width: 861px)").matches;
    new ResizeObserver(() => this.timeline && this.draw()).observe(byId("frame"));
  }

  /** Take in a recording, or an answer of the server's. Null stands for no answer. */
  hear(news) {
    if (news?.setup) this.begin(news);
    else if (news) this.timeline?.add(news.frames);
    this.result = news?.result ?? this.result;
    const phase = this.timeline?.frames.at(-1).phase;
    const over = !this.live || Boolean(this.result) || phase === "stop" || phase === "over";
    let trouble = news ? news.trouble : "The dashboard does not answer. Trying again.";
    if (news?.final) trouble = "The dashboard has stopped. This is the last that it saw.";
    this.announce(phase, over, over ? this.result?.error : trouble);
    if (!this.timeline) return;
    for (const frame of news?.frames ?? []) frame.came = performance.now();
    this.player.grown();
    if (news?.frames.length) this.map.grown?.();
    this.player.setLive(!over && !news?.final);
    const lingering = this.player.following && this.sessions?.length;
    if (news?.frames.length || lingering || over !== this.over || news?.final) this.draw();
    this.over = over;
  }

  begin({ setup, frames, token }) {
    const timeline = new Timeline(setup);
    const draw = () => this.draw();
    timeline.add(frames);
    byId("viewer").hidden = false;
    this.player?.halt();
    this.player = new Player(timeline, this.live, draw);
    this.map = setup.field ? new FieldMap(timeline) : new GraphMap(timeline);
    if (!this.viewport || token !== this.token) {
      this.viewport = new Viewport(byId("map"), draw);
      new Gestures(this.viewport, () => this.drawMap());
    }
    byId("ground").replaceChildren(this.map.ground ?? "");
    this.inspector = new Inspector(this.map, this.viewport);
    this.charts = new Charts(timeline);
    this.panels = new Panels(timeline, this.map);
    Object.assign(this, { timeline, token, result: null, backlog: frames.length - 1 });
    if (!this.live) this.player.index = timeline.last;
  }

  announce(phase, over, trouble) {
    let status = phase === "run" ? "live" : "starting";
    if (over) status = [this.live ? "over" : "recorded", this.result?.status].filter(Boolean).join(": ");
    else if (trouble) status = phase ? "not live" : "waiting";
    say(byId("status"), status);
    byId("status").classList.toggle("live", status === "live");
    say(byId("trouble"), trouble ?? "");
    byId("trouble").hidden = !trouble;
  }

  draw() {
    const { timeline, player } = this;
    const view = (this.view = timeline.view(player.index));
    this.sessions = this.sessionsAt(view).slice(0, Viewer.MOST_DRAWN);
    this.drawMap();
    this.charts.draw(view.t);
    this.inspector.draw(view);
    this.panels.draw(view, this.sessions);
    player.draw();
  }

  drawMap() {
    const { map, view, viewport } = this;
    viewport.measure(map, view.targets);
    byId("marks").replaceChildren(filled(new DocumentFragment(), {}, map.draw(view, this.sessions, viewport)));
  }

  sessionsAt({ index, phase }) {
    const { timeline } = this;
    if (phase === "stop" || phase === "over") return [];
    if (!this.player.following) return timeline.sessions(index, index);
    const since = performance.now() - 1000 * Viewer.LINGER_S;
    const first = timeline.frames.findLastIndex((frame) => frame.came < since) + 1;
    const open = timeline.sessions(index, index).filter((session) => session.end === null);
    return first > index ? open : timeline.sessions(Math.max(first, this.backlog), index);
  }
}

{
  const recording = JSON.parse(byId("recording").textContent);
  const viewer = new Viewer(recording === null);
  if (recording === null) listen(viewer);
  else {
    const counted = recording.frames.some((frame) => frame.messages !== null);
    byId("traffic").hidden = byId("talks").hidden = !counted;
    byId("uncounted").hidden = counted;
    viewer.hear(recording);
  }
}
