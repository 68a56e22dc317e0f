// The words round the map: heading, legend, figures and the latest sessions.
"use strict";

class Panels {
  static MOST_SESSIONS = 12;

  constructor(timeline, map) {
    Object.assign(this, { timeline });
    const { name, algorithm, seed, nodes } = timeline.setup;
    document.title = `${name} · motefleet`;
    say(byId("name"), name);
    say(byId("about"), `${algorithm} · seed ${seed} · ${figure(nodes.length)} nodes`);
    const entries = map.legend().map(([mark, text]) => html("li", {}, [Marks.swatch(mark), text]));
    byId("legend").replaceChildren(...entries);
  }

  draw(view, sessions) {
    const pair = ([term, text]) => [html("dt", {}, [term]), html("dd", {}, [text])];
    byId("figures").replaceChildren(...this.figures(view).map((entry) => html("div", {}, pair(entry))));
    const shown = new Set(sessions.map((session) => session.number));
    const latest = this.timeline.sessions(0, view.index).slice(0, Panels.MOST_SESSIONS);
    byId("sessions").replaceChildren(...latest.map((s) => this.session(s, shown.has(s.number))));
  }

  figures(view) {
    const { field, weighted } = this.timeline.setup;
    const up = view.nodes.filter(({ state }) => !["dead", "failed", "absent"].includes(state)).length;
    const messages = this.timeline.frames.findLast((f, i) => i <= view.index && f.messages !== null)?.messages;
    let progress = ["violations", figure(view.violations)];
    if (field) progress = ["fully served", `${view.served}/${view.targets.length}`];
    else if (weighted) progress = ["cost", view.cost === null ? "–" : figure(view.cost)];
    return [
      progress,
      ["nodes up", `${up}/${view.nodes.length}`],
      ["messages", messages === undefined ? "–" : messages < 1e5 ? figure(messages) : brief(messages)],
      ["sessions", messages === undefined ? "–" : figure(view.held)],
    ];
  }

  session({ kind, leader, members, start }, now) {
    const others = members.join(", ");
    const text = ` ${clockTime(start, 2)} · ${leader} ${kind === "round" ? "negotiates with" : "mediates for"} ${others}`;
    return html("li", { class: now ? "now" : "", title: text }, [Marks.swatch(Marks.dash(kind)), text]);
  }
}
