// Play, pause, speed and the time slider. On a live page it follows the newest frame until moved.
"use strict";

class Player {
  static SECONDS = 20; // about how long a run takes to play, unless it is of moving targets

  constructor(timeline, live, changed) {
    Object.assign(this, { timeline, live, changed, index: 0, following: live, playing: false });
    byId("play").onclick = () => (this.playing || this.following ? this.seek(this.index) : this.play());
    byId("slider").oninput = (event) => this.seek(event.target.valueAsNumber);
    byId("speed").onchange = () => (this.speedChosen = true);
    byId("follow").onclick = () => this.follow();
  }

  /** To be called when frames have been added. */
  grown() {
    if (this.following) this.index = this.timeline.last;
    if (!this.speedChosen && !this.playing) this.offerSpeeds();
  }

  /** Nothing more will come, or it will again. */
  setLive(live) {
    if (live !== this.live) Object.assign(this, { live, following: live });
  }

  offerSpeeds() {
    const { setup } = this.timeline;
    const duration = this.timeline.duration - this.timeline.start;
    const fitting = roundStep(Math.max(duration / Player.SECONDS, 0.01));
    const usual = setup.tick === null ? fitting : Math.max(1, roundStep(Math.max(duration / 120, 1)));
    if (usual === this.usual) return;
    this.usual = usual;
    const speeds = [...new Set([1, ...[0.1, 0.2, 0.5, 1, 2, 5, 10].map((f) => +(f * usual).toPrecision(2))])];
    const option = (speed) => html("option", { value: speed }, [`${speed}×`]);
    byId("speed").replaceChildren(...speeds.sort((a, b) => a - b).map(option));
    byId("speed").value = +usual.toPrecision(2);
  }

  seek(index) {
    this.halt();
    this.index = index;
    this.changed();
  }

  follow() {
    this.halt();
    Object.assign(this, { following: true, index: this.timeline.last });
    this.changed();
  }

  halt() {
    cancelAnimationFrame(this.request);
    this.playing = this.following = false;
  }

  play() {
    const { timeline } = this;
    if (this.index === timeline.last && !this.live) this.index = 0;
    let [t, before] = [timeline.frames[this.index].t, performance.now()];
    const advance = () => {
      const now = performance.now();
      t += (Math.min(now - before, 250) / 1000) * byId("speed").value; // a hidden tab does not skip
      before = now;
      if (t >= timeline.duration) return this.live ? this.follow() : this.seek(timeline.last);
      this.request = requestAnimationFrame(advance);
      const index = timeline.indexAt(t);
      if (index !== this.index) {
        this.index = index;
        this.changed();
      }
    };
    this.playing = true;
    this.request = requestAnimationFrame(advance);
    this.changed();
  }

  draw() {
    const { frames, last, duration } = this.timeline;
    const digits = duration < 10 ? 2 : 1;
    const now = frames[this.index].t.toFixed(digits);
    say(byId("play"), this.playing || this.following ? "Pause" : "Play");
    const place = duration < 3600 ? now : clockTime(frames[this.index].t, digits);
    say(byId("time"), duration >= 3600 && this.index === last ? place : `${place} / ${clockTime(duration, digits)}`);
    Object.assign(byId("slider"), { max: last, value: this.index });
    byId("slider").setAttribute("aria-valuetext", `${now} seconds`);
    Object.assign(byId("follow"), { hidden: !this.live, disabled: this.following });
  }
}
