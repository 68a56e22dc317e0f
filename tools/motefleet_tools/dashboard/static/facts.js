// What the page says of a field's sensors and targets, as rows: a term, its text, and perhaps
// what a click on the term chooses. A row with only a term is a heading.
"use strict";

class FieldFacts {
  static MOST_AILING = 12;

  constructor(setup) {
    Object.assign(this, { setup, names: setup.nodes, unit: setup.field.unit });
    this.digits = clamp(Math.ceil(2.5 - Math.log10(setup.field.range)), 0, 9);
  }

  length = (value) => `${precise(value)} ${this.unit}`.trim();

  position = (at) => `${at.map((value) => value.toFixed(this.digits)).join(", ")} ${this.unit}`.trim();

  /** A reading, or with `signed` a residual. */
  value(quantity, value, signed = false) {
    const units = new Map([["range", this.unit], ["rssi", signed ? "dB" : "dBm"], ["bearing", "°"]]);
    const size = Math.abs(value);
    const digits = units.has(quantity) ? size.toFixed(quantity === "range" ? this.digits : 1) : precise(size);
    const number = (Number(digits) === 0 ? "" : value < 0 ? "−" : signed ? "+" : "") + digits;
    return `${quantity} ${number} ${units.get(quantity) ?? ""}`.trim().replace(" °", "°");
  }

  residuals({ estimate }, spot) {
    const own = (estimate?.residuals ?? []).filter(([sensor]) => sensor === spot);
    return own.map(([, quantity, value]) => this.value(quantity, value, true)).join(", ");
  }

  /** A node's report of a fault stays after the sensor is taken back, which only the estimates show. */
  leftOut = (view, spot) => Boolean(view.health[spot]?.faulty) && !view.trusted.has(spot);

  /** The sensors that need someone's attention, each with a few words on why. */
  ailing(view) {
    return view.nodes.flatMap(({ state, problems }, spot) => {
      const health = view.health[spot];
      if (state === "dead" || state === "failed") return [[spot, "dead"]];
      const why = this.leftOut(view, spot) ? [`left out: ${health.faulty}`] : [];
      why.push(...FieldFacts.driverProblems(health), ...problems);
      return why.length ? [[spot, why.join("; ")]] : [];
    });
  }

  /** Trouble that is over is left out. Older recordings do not say whether it is. */
  static driverProblems({ sources, trouble } = { sources: [], trouble: [] }) {
    if (!sources.length) return trouble;
    return sources.flatMap(({ name, state, cause }) => {
      if (state === "down") return [`${name}: ${cause}`];
      return state === "silent" ? trouble.filter((text) => text.startsWith(`${name}: nothing came`)) : [];
    });
  }

  ofNothing(view) {
    const ailing = this.ailing(view);
    const rows = ailing.slice(0, FieldFacts.MOST_AILING).map(([spot, why]) => [this.names[spot], why, [spot]]);
    const more = ailing.length - rows.length;
    return rows.length ? [["Sensors in trouble"], ...rows, ...(more ? [["and", `${more} more`]] : [])] : [];
  }

  ofSensor(view, spot) {
    const { serving, hosts } = view.nodes[spot];
    // Among moving targets an estimate is fresher than a status.
    const served = view.targets.filter(({ sensors }) => sensors.includes(spot)).map(({ name }) => name);
    const measured = view.targets.filter((target) => this.residuals(target, spot));
    const range = this.setup.field.ranges[spot];
    return [
      ...(view.health[spot] ? this.health(view, spot) : []),
      ["serves", served.join(", ") || (serving ?? "no target")],
      ["position", this.position(this.setup.field.sensors[spot])],
      ...(range ? [["range", this.length(range)]] : []),
      ["manages", hosts.join(", ") || "no target"],
      ...(measured.length ? [["Its residuals, by target"]] : []),
      ...measured.map((target) => [target.name, this.residuals(target, spot), [-1, target.name]]),
    ];
  }

  health(view, spot) {
    const { readings, last, rate, dropped, rejected, measurements, faulty, trouble, sources } = view.health[spot];
    const share = (part, whole) => (part ? `${precise(Math.min((100 * part) / whole, 100), 2)}%` : "none");
    const rows = sources.map(({ name, state, restarts, cause }) => {
      const count = restarts ? `, ${figure(restarts)} restart${restarts > 1 ? "s" : ""}` : "";
      return ["driver", `${name}: ${state}${count}${cause ? `: ${cause}` : ""}`];
    });
    const present = FieldFacts.driverProblems(view.health[spot]);
    const past = trouble.filter((text) => !present.some((problem) => text.startsWith(problem)));
    if (!sources.length) rows.push(...trouble.map((text) => ["driver", text]));
    else if (past.length) rows.push(["earlier", past.slice(-3).join("; ")]);
    if (faulty) rows.unshift(["faulty", this.leftOut(view, spot) ? `left out: ${faulty}` : `in use again; earlier: ${faulty}`]);
    if (last) {
      const [t, target, values] = last;
      const age = Math.max(view.t - t, 0);
      const read = values.map(([quantity, value]) => this.value(quantity, value)).join(", ") || "a detection";
      rows.push(["last reading", `${read} of ${target}, ${span(age)} ago`]);
      // By then a node would have reported a later reading, if there were one.
      const silent = age > this.setup.routine + 2 * this.setup.tick + 3 / (rate ?? 1);
      if (rate !== null) rows.push(["rate", `${silent ? "silent; it was " : ""}${precise(rate)} a second`]);
    } else rows.push(["last reading", "none reported"]);
    if (measurements) rows.push(["rejected", `${share(rejected, measurements)} of ${figure(measurements)} measurements`]);
    if (readings) {
      const causes = dropped.map(([cause, count]) => `${figure(count)} ${cause}`).join(", ");
      const total = dropped.reduce((sum, [, count]) => sum + count, 0);
      rows.push(["dropped", `${share(total, readings)} of ${figure(readings)} readings${causes && `: ${causes}`}`]);
    }
    return rows;
  }

  ofTarget(view, name) {
    const target = view.targets.find((other) => other.name === name);
    if (!target) return [["state", "not tracked at this time"]];
    const { at, sensors, short, estimate } = target;
    const rows = [["state", short ? "short of sensors" : "fully served"], ["position", this.position(at)]];
    if (estimate) {
      const { t, speed, covariance, z, latitude, longitude } = estimate;
      const [major, minor] = ellipseOf(covariance);
      if (latitude !== null) rows.push(["lat, lon", `${latitude.toFixed(6)}, ${longitude?.toFixed(6)}`]);
      if (z !== null) rows.push(["height", this.length(z)]);
      rows.push(["95% ellipse", `±${precise(major, 2)} by ±${precise(minor, 2)} ${this.unit}`.trim()]);
      rows.push(["speed", `${precise(speed, 2)} ${this.unit ? `${this.unit}/s` : "a second"}`], ["as of", t < 3600 ? `${figure(t)} s` : clockTime(t)]);
    }
    const used = estimate?.used ?? sensors;
    const heard = new Set([...used, ...(estimate?.residuals ?? []).map(([spot]) => spot)]);
    if (heard.size) rows.push([estimate?.residuals.length ? "Its sensors and their residuals" : "Its sensors"]);
    for (const spot of [...heard].sort((a, b) => a - b)) {
      const unused = this.leftOut(view, spot) ? `left out: ${view.health[spot].faulty}` : "not used";
      const words = [this.residuals(target, spot), used.includes(spot) ? "" : unused];
      rows.push([this.names[spot], words.filter(Boolean).join("; ") || "serves it", [spot]]);
    }
    return rows;
  }
}
