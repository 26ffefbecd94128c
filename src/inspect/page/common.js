"use strict";
// The data, and the means to put it on the page.

const data = JSON.parse(document.getElementById("data").textContent);
const messages = data.messages.map(([report, tree, rank]) => ({ ...report, tree, rank }));
const $ = (selector) => document.querySelector(selector);

// Beyond this the browser grows slow; the filter reaches the rest.
const MAX_ROWS = 1000;

/** The class that colours each verdict, the worst first. */
const VERDICTS = { failed: "error", deviates: "deviation", incomplete: "deviation", unchecked: "note", ok: "ok" };

// Controls and the marks that reverse the direction of writing are shown, not obeyed.
const visible = (text) =>
  String(text).replace(/[\p{Cc}\p{Cf}\u2028\u2029]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

/** The only place where text enters the page, and it enters as text. */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  for (const child of children) {
    if (child != null) element.append(child instanceof Node ? child : visible(child));
  }
  return element;
}

function onActivate(element, action) {
  element.classList.add("action");
  element.tabIndex = 0;
  element.onclick = action;
  element.onkeydown = (event) => event.key === "Enter" && action();
  return element;
}

const count = (n, thing) => `${n.toLocaleString("en")} ${thing}${n === 1 ? "" : "s"}`;
const known = (...parts) => parts.filter(Boolean).join(", ");
const place = ({ file, frame, line }) => known(file, frame ? `frame ${frame}` : line && `line ${line}`);
const shortPlace = (source) => place({ ...source, file: source.file?.split(/[\\/]/).at(-1) });
const nameOf = (party) => party.uri ?? (party.uid ? `UID ${party.uid}` : "");
const keyOf = (message) => [message.purpose ?? "MIKEY", message.key?.id].filter(Boolean).join(" ");
const timeOf = (message) => Date.parse(message.source.time ?? message.timestamp);
const date = (time) => (Number.isFinite(time) ? new Date(time).toISOString().slice(0, -5).replace("T", " ") : "");

function groupsOf({ source, key }) {
  const named = source.temporary_group ?? source.group;
  return named ? [named] : (key?.parameters?.group_ids ?? []);
}

const findingItem = ({ severity, code, clause, message }, where) =>
  make("li", "", make("b", severity, severity), " ", make("code", "", code), " ", where, message, " ",
    make("span", "quiet", clause === "-" ? null : `(${clause})`));
