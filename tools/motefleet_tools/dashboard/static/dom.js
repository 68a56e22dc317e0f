// Making elements. Text only ever enters the page as text nodes, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children) element.append(child);
  return element;
}

function html(tag, attributes = {}, children = []) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, children = []) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Sets text only if it differs, so that a screen reader does not say it again. */
function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const largest = (values, least) => values.reduce((a, b) => Math.max(a, b), least);
const figure = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });
const brief = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const precise = (value, digits = 3) => value.toLocaleString("en", { maximumSignificantDigits: digits });
const shortened = (name, most) => (name.length > most ? `…${name.slice(1 - most)}` : name);

const timeUnit = (seconds) => [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= size) ?? [1, "s"];

function span(seconds) {
  const [size, unit] = timeUnit(seconds / 2);
  return `${(seconds / size).toFixed(1)} ${unit}`;
}

/** A time of the run: seconds within its first hour, then as on a clock. */
function clockTime(t, digits) {
  if (t < 3600) return `${t.toFixed(digits)} s`;
  const days = Math.floor(t / 86400);
  return (days ? `${days} d ` : "") + new Date(1000 * t).toISOString().slice(11, 19);
}

/** The least of 1, 2, 5, 10, 20 and so on that is at least `value`. */
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= value * (1 - 1e-9));
}
