// The card of the chosen node or target. Its lists and buttons are replaced only when they change,
// since on a live page a tap lasts longer than a frame.
"use strict";

class Inspector {
  constructor(map, viewport) {
    Object.assign(this, { map, viewport, targets: [] });
    const field = map instanceof FieldMap;
    say(byId("picker-label"), field ? "Sensor" : "Node");
    byId("target-choice").hidden = !field;
    Inspector.offer(byId("picker"), map.names);
    Inspector.offer(byId("target-picker"), []);
    byId("picker").onchange = ({ target }) => viewport.choose(target.selectedIndex - 1);
    byId("target-picker").onchange = ({ target }) => viewport.choose(-1, this.targets[target.selectedIndex - 1] ?? null);
  }

  static offer(select, names) {
    select.replaceChildren();
    filled(select, {}, ["none", ...names].map((text) => html("option", {}, [text])));
  }

  draw(view) {
    const { chosen, target } = this.viewport;
    if (this.chosen !== chosen) byId("picker").selectedIndex = (this.chosen = chosen) + 1;
    this.offerTargets(view, target);
    if (chosen >= 0) this.list(this.ofSpot(view, chosen));
    else if (target !== null) this.list(this.map.facts.ofTarget(view, target));
    else this.list(this.map.facts?.ofNothing(view) ?? []);
  }

  /** While the list has the focus it may be open, so it then only grows. */
  offerTargets(view, target) {
    const select = byId("target-picker");
    const kept = document.activeElement === select ? this.targets : [];
    const names = new Set([...kept, ...view.targets.map(({ name }) => name), ...(target === null ? [] : [target])]);
    const same = names.size === this.targets.length && this.targets.every((name) => names.has(name));
    if (!same) Inspector.offer(select, (this.targets = [...names].sort(new Intl.Collator("en", { numeric: true }).compare)));
    if (!same || this.target !== target) select.selectedIndex = this.targets.indexOf((this.target = target)) + 1;
  }

  ofSpot(view, spot) {
    const { state, sent, received, error, machine, problems } = view.nodes[this.map.nodeOf(spot)];
    const facts = this.map.spotFacts(view, spot);
    const heading = facts.findIndex((row) => row.length === 1);
    facts.splice(heading < 0 ? facts.length : heading, 0, ...Inspector.ofMachine(machine), ["messages", `${figure(sent)} sent, ${figure(received)} received`]);
    // A node is idle between messages, even while its sensor serves a moving target.
    const up = this.map.moving && (state === "idle" || state === "busy");
    const errors = [...(error === null ? [] : [["error", error]]), ...problems.map((text) => ["problem", text])];
    return [["state", up ? "up" : state === "absent" ? "not heard yet" : state], ...errors, ...facts];
  }

  static ofMachine(machine) {
    if (!machine) return [];
    const { uptime = 0, clock_offset: offset, temperature, under_voltage: low } = machine;
    const rows = [["uptime", span(uptime)]];
    if (offset !== undefined) rows.push(["clock offset", `${figure(Math.round(1000 * offset) || 0)} ms`]);
    if (temperature !== undefined) rows.push(["temperature", `${temperature.toFixed(1)} °C`]);
    if (low !== undefined) rows.push(["under-voltage", low ? "yes" : "no"]);
    return rows;
  }

  list(rows) {
    const terms = JSON.stringify(rows.map(([term, , choice]) => [term, choice]));
    if (terms !== this.terms) byId("details").replaceChildren(...rows.flatMap((row) => this.row(row)));
    this.terms = terms;
    byId("details").querySelectorAll("dd").forEach((element, index) => say(element, rows[index][1] ?? ""));
  }

  row([term, text, choice]) {
    if (text === undefined) return [html("dt", { class: "heading" }, [term]), html("dd", { hidden: "" })];
    if (!choice) return [html("dt", {}, [term]), html("dd")];
    const button = html("button", {}, [term]);
    button.onclick = () => this.viewport.choose(...choice);
    return [html("dt", {}, [button]), html("dd")];
  }
}
