// The frames of a run, and the whole fleet at any of them. dashboard/feed.py makes the frames.
"use strict";

class Timeline {
  static TRAIL_TICKS = 20;

  constructor(setup) {
    this.setup = setup;
    this.frames = [];
    this.visited = []; // two corners of the box that the targets have been in
    this.rewind();
  }

  get last() {
    return this.frames.length - 1;
  }

  get start() {
    return this.frames[0].t;
  }

  get duration() {
    return this.frames.at(-1).t;
  }

  add(frames) {
    for (const frame of frames) {
      frame.targets = frame.targets
        ? frame.targets.map(Timeline.target)
        : (this.frames.at(-1)?.targets ?? []);
      frame.served = frame.targets.filter((target) => !target.short).length;
      this.frames.push(frame);
      if (frame.targets.length) {
        const box = Viewport.around([...this.visited, ...frame.targets.map(({ at }) => at)]);
        this.visited = [box.slice(0, 2), box.slice(2)];
      }
    }
  }

  static target([name, x, y, sensors, short, details]) {
    const [t, speed, xx, xy, yy, used, residuals, z, latitude, longitude] = details ?? [];
    const estimate = details && { t, speed, covariance: [xx, xy, yy], used, residuals, z, latitude, longitude };
    return { name, at: [x, y], sensors, short, estimate };
  }

  /** The last frame that is no later than `t`. */
  indexAt(t) {
    return Math.max(this.frames.findLastIndex((frame) => frame.t <= t), 0);
  }

  /** A frame, with all the nodes, values and health that the frames up to it add up to. */
  view(index) {
    if (index < this.reached) this.rewind();
    while (this.reached < index) {
      const frame = this.frames[++this.reached];
      for (const [node, [state, serving, hosts, sent, received, error, machine, problems]] of frame.nodes) {
        this.nodes[node] = { state, serving, hosts, sent, received, error, machine, problems };
      }
      for (const [node, readings, last, rate, dropped, rejected, measurements, faulty, trouble, sources] of frame.health ?? []) {
        this.health[node] = { readings, last, rate, dropped, rejected, measurements, faulty, trouble, sources };
      }
      const estimates = frame.targets.map(({ estimate }) => estimate).filter(Boolean);
      for (const { used } of estimates) for (const sensor of used) this.trusted.add(sensor);
      for (const { used, residuals } of estimates) {
        for (const [sensor] of residuals) if (!used.includes(sensor)) this.trusted.delete(sensor);
      }
      for (const [vertex, value] of frame.values ?? []) this.values[vertex] = value;
    }
    const { nodes, values, health, trusted } = this;
    return { ...this.frames[index], index, nodes, values, health, trusted };
  }

  /** The sessions of the frames from `first` to `index`, each as last seen, the newest first. */
  sessions(first, index) {
    const found = new Map();
    for (const frame of this.frames.slice(Math.max(first, 0), index + 1)) {
      for (const session of frame.sessions) found.set(session.number, session);
    }
    const joined = ({ members }) => members.length > 0;
    return [...found.values()].filter(joined).sort((a, b) => b.number - a.number);
  }

  /** Each present target's places over the last ticks, or over a few frames where they are sparse. */
  trails(index) {
    const { t, targets } = this.frames[index];
    const first = Math.min(this.indexAt(t - Timeline.TRAIL_TICKS * this.setup.tick), Math.max(index - 4, 0));
    return this.paths(first, index, targets.map(({ name }) => name));
  }

  /** All of one target's places so far. */
  path = (index, name) => (name === null ? [] : this.paths(0, index, [name]));

  /** A path is broken where its target was not tracked. */
  paths(first, last, names) {
    const [wanted, paths] = [new Set(names), []];
    let open = new Map();
    for (const frame of this.frames.slice(first, last + 1)) {
      const next = new Map();
      for (const { name, at } of frame.targets.filter((target) => wanted.has(target.name))) {
        if (!open.has(name)) paths.push([]);
        next.set(name, open.get(name) ?? paths.at(-1)).get(name).push(at);
      }
      open = next;
    }
    return paths;
  }

  rewind() {
    this.reached = -1;
    this.nodes = [];
    this.values = [];
    this.health = [];
    this.trusted = new Set(); // the sensors whose latest readings every track has used
  }
}
