// The two charts over time. A series is a look and its [t, value] points; a null value is a gap.
"use strict";

function drawChart(element, series, { start, duration }, now) {
  const { width, height } = element.getBoundingClientRect();
  const [left, right, top, bottom] = [40, width - 12, 6, height - 17];
  const values = series.flatMap(([, points]) => points.map(([, v]) => v)).filter((v) => v !== null);
  const [least, most] = [0 - largest(values.map((v) => -v), 0), largest(values, 0)];
  const rung = roundStep(Math.max((most - least) / 3, values.every(Number.isInteger) ? 1 : 1e-6));
  const low = Math.floor(least / rung);
  const high = Math.max(Math.ceil(most / rung), low + 1);
  const length = Math.max(duration - start, 0.01);
  const x = (t) => left + ((right - left) * (t - start)) / length;
  const y = (value) => bottom - ((bottom - top) * (value / rung - low)) / (high - low);

  const parts = [];
  for (let step = low; step <= high; step++) {
    const level = y(step * rung);
    parts.push(Marks.lines("grid", [[[left, level], [right, level]]]));
    parts.push(svg("text", { x: left - 5, y: level + 4, "text-anchor": "end" }, [brief(step * rung)]));
  }
  const [size, unit] = timeUnit(length / 5);
  const step = size * roundStep(length / 5 / size);
  // Far into a run, times are too long for the axis, and are counted back from the newest.
  const origin = start > 100 * step ? duration : 0;
  for (let t = origin + step * Math.ceil((start - origin) / step); t <= start + length * 1.001; t += step) {
    const anchor = x(t) > right - 12 ? "end" : "middle";
    const count = Math.round((t - origin) / step) * step || 0;
    const text = origin && !count ? "newest" : `${brief(count / size)} ${unit}`.replace("-", "−");
    parts.push(svg("text", { x: x(t), y: height - 3, "text-anchor": anchor }, [text]));
  }
  for (const [look, points] of series) {
    const runs = [[]];
    for (const [t, value] of points) {
      const run = runs.at(-1);
      if (run.length) run.push([x(t), run.at(-1)[1]]);
      if (value === null) runs.push([]);
      else run.push([x(t), y(value)]);
    }
    parts.push(Marks.lines(`curve ${look}`, runs));
  }
  parts.push(Marks.lines("cursor", [[[x(now), top], [x(now), bottom]]]));
  element.replaceChildren(...parts);
}

/** What the first chart shows of this kind of run: its title, and each curve's look, name and key. */
function progressOf({ field, weighted, tick }) {
  if (!field && weighted) return ["Cost", [["bad", "", (frame) => frame.cost]]];
  if (!field) return ["Violations", [["bad", "", (frame) => frame.violations]]];
  return ["Coverage", [
    ["good", "fully served", (frame) => frame.served],
    ["all", tick === null ? "targets" : "tracked", (frame) => frame.targets.length],
  ]];
}

/** Messages come in bursts, one a tick, so a rate is taken over whole ticks. */
function rateOf({ frames, setup, start, duration }) {
  const unit = setup.tick ?? 0.01;
  const width = unit * Math.max(Math.ceil((duration - start) / 80 / unit), 1);
  // A cycle's messages are all sent at its start, and are drawn over its length.
  const shift = setup.tick === null ? unit : 0;
  const drawnAt = ({ t }) => Math.min(t + shift, duration);
  const points = [];
  let from = { t: start - shift, messages: frames[0].messages === null ? null : 0 };
  for (const frame of frames) {
    if (frame.messages === null || from.messages === null) {
      points.push([drawnAt(from), null]);
      from = frame;
    } else if (frame.t - from.t >= width * 0.95) {
      const rate = Math.round((frame.messages - from.messages) / (frame.t - from.t));
      points.push([drawnAt(from), rate], [drawnAt(frame), rate]);
      from = frame;
    }
  }
  return points;
}

class Charts {
  constructor(timeline) {
    const [title, curves] = progressOf(timeline.setup);
    Object.assign(this, { timeline, curves });
    const keys = curves
      .filter(([, name]) => name)
      .map(([look, name]) => html("span", { class: "key" }, [Marks.swatch(Marks.dash(`curve ${look}`)), ` ${name}`]));
    byId("progress-title").replaceChildren(title, ...keys);
  }

  draw(now) {
    const { timeline } = this;
    const begun = timeline.frames.filter((frame) => frame.phase !== "gather");
    const series = this.curves.map(([look, , read]) => [look, begun.map((frame) => [frame.t, read(frame)])]);
    drawChart(byId("progress"), series, timeline, now);
    drawChart(byId("rate"), [["traffic", rateOf(timeline)]], timeline, now);
  }
}
