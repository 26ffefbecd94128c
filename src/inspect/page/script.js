"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const messages = data.messages.map(([report, tree, checked, rank]) => ({ ...report, tree, checked, rank }));
const $ = (selector) => document.querySelector(selector);

// Beyond these the browser grows slow; the filter reaches the rest.
const MAX_ROWS = 1000;
const MAX_LANES = 500;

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
const nameOf = (party) => party.uri ?? (party.uid ? `UID ${party.uid}` : "");
const keyOf = (message) => [message.purpose ?? "MIKEY", message.key?.id].filter(Boolean).join(" ");

function groupsOf({ source, key }) {
  const named = source.temporary_group ?? source.group;
  return named ? [named] : (key?.parameters?.group_ids ?? []);
}

/** The word for a message, and the class that colours it. */
function verdict(message) {
  const severity = message.findings[0]?.severity;
  if (severity === "error") return ["failed", "error"];
  if (severity === "deviation") return ["deviates", "deviation"];
  if (message.findings[0]?.code === "not-whole") return ["incomplete", "note"];
  return message.checked ? ["ok", "ok"] : ["unchecked", "note"];
}

const findingItem = ({ severity, code, clause, message }, where) =>
  make("li", "", make("b", severity, severity), " ", make("code", "", code), " ", where, message, " ",
    make("span", "quiet", clause === "-" ? null : `(${clause})`));

function drawSummary() {
  const { messages: total, verified, opened, deviating, failed } = data.summary;
  const files = [...new Set([...messages, ...data.notices].map((item) => item.source.file))];
  $("#inputs").append(visible(known(...files.slice(0, 3), files.length > 3 && count(files.length - 3, "more file"))));
  const tiles = [[total, "found"], [verified, "validly signed"], [opened, "opened"],
    [deviating, "deviating", "deviation"], [failed, "failed", "error"]];
  for (const [n, label, colour] of tiles) {
    $("#summary").append(make("div", "", make("b", n ? colour : "", n.toLocaleString("en")), label));
  }
  $("#omitted").hidden = messages.length === total;
  $("#omitted").append(`The page is full: it counts all messages, but shows ${count(messages.length, "message")}.`);
}

function drawFindings() {
  const first = new Map();
  for (const finding of [...messages.flatMap((m) => m.findings), ...data.notices.map((n) => n.finding)]) {
    if (!first.has(finding.code)) first.set(finding.code, finding);
  }
  const rank = (severity) => ["error", "deviation", "note"].indexOf(severity);
  const rows = Object.entries(data.summary.findings).sort(([, a], [, b]) => rank(a[0]) - rank(b[0]) || b[1] - a[1]);
  for (const [code, [severity, n]] of rows) {
    const row = make("tr", "", make("td", severity, severity), make("td", "mono", code),
      make("td", "number", n.toLocaleString("en")), make("td", "", first.get(code)?.clause), make("td", "", first.get(code)?.message));
    $("#findings tbody").append(onActivate(row, () => search(code)));
  }
  $("#notices").append(...data.notices.slice(0, MAX_ROWS).map((n) => findingItem(n.finding, `${place(n.source)}: `)));
  $("#findings").hidden = !rows.length;
}

/** For each group, its keys by ID. Messages that were not opened share one lane. */
function gatherKeys() {
  const groups = new Map();
  for (const message of messages.filter((m) => m.purpose && m.timestamp && verdict(m)[0] !== "failed")) {
    const [sent, parameters] = [Date.parse(message.timestamp), message.key?.parameters];
    const label = message.key?.id ? keyOf(message) : `${message.purpose}, ID unknown`;
    const named = groupsOf(message);
    for (const group of named.length ? named : ["No group named"]) {
      const keys = groups.get(group) ?? groups.set(group, new Map()).get(group);
      const key = keys.get(label) ?? keys.set(label, { label, purpose: message.purpose, sent: [] }).get(label);
      key.sent.push(sent);
      if (!parameters || !message.key.id) continue;
      key.from ??= Date.parse(parameters.activation);
      key.rank = Math.max(key.rank ?? -Infinity, Date.parse(message.rank));
      if (parameters.expiry) key.until = Date.parse(parameters.expiry);
      if (parameters.revoked) key.revoked = Math.min(key.revoked ?? sent, sent);
    }
  }
  return groups;
}

function drawTimeline() {
  const groups = [...gatherKeys()].sort(([a], [b]) => a.localeCompare(b));
  const times = groups.flatMap(([, keys]) => [...keys.values()].flatMap((key) => [key.from, ...key.sent])).filter(Number.isFinite);
  if (!times.length) return;
  // Expiries years away would squeeze all else into a corner, so bars just run off the edge.
  const [first, last] = [times.reduce((a, b) => Math.min(a, b)), times.reduce((a, b) => Math.max(a, b))];
  const margin = Math.max((last - first) / 20, 60e3);
  const [start, end] = [first - margin, last + 3 * margin];
  const percent = (time) => (100 * (Math.min(time, end) - start)) / (end - start);
  const date = (time) => new Date(time).toISOString().slice(0, -5).replace("T", " ");
  const mark = (className, from, until) => {
    if (!(from < (until ?? Infinity) && from < end)) return null;
    const element = make("i", className);
    element.style.left = `${percent(from)}%`;
    if (until) element.style.width = `${percent(until) - percent(from)}%`;
    return element;
  };
  const scale = [start, (start + end) / 2, end].map((time) => make("span", "", date(time)));
  $("#groups").append(make("div", "lane axis", make("span", "quiet", "UTC"), make("div", "track", ...scale)));

  let lanes = 0;
  for (const [group, byId] of groups) {
    if (lanes >= MAX_LANES) break;
    $("#groups").append(make("h3", "", group));
    const keys = [...byId.values()].sort((a, b) => (a.from ?? end) - (b.from ?? end));
    for (const key of keys.slice(0, MAX_LANES)) {
      const over = Math.min(key.until ?? end, key.revoked ?? end);
      const takesOver = (next) => next.purpose === key.purpose && next.rank > key.rank && !(next.revoked <= next.from);
      const superseded = Math.min(Math.max(keys.find(takesOver)?.from ?? end, key.from ?? start), over);
      const ticks = [...new Set(key.sent)].slice(0, 200).map((time) => mark("tick", time));
      const track = make("div", "track", mark("bar", key.from, superseded), key.from && mark("bar superseded", superseded, over),
        key.revoked && mark("bar revoked", key.revoked, end), ...ticks);
      const lane = make("div", "lane", make("span", "", make("code", "", key.label), " ", make("span", "quiet", count(key.sent.length, "message"))), track);
      lane.title = known(key.from && `active from ${date(key.from)}`, key.until && `expires ${date(key.until)}`, key.revoked && `revoked ${date(key.revoked)}`);
      $("#groups").append(onActivate(lane, () => search(key.from ? key.label : "")));
      lanes++;
    }
  }
  if (lanes < groups.reduce((sum, [, keys]) => sum + keys.size, 0)) $("#groups").append(make("p", "quiet", "Further keys are not drawn."));
  $("#timeline").hidden = false;
}

function search(text) {
  $("#filter").value = text;
  drawList();
  $("#messages").scrollIntoView();
}

function drawList() {
  const wanted = $("#filter").value.trim().toLowerCase();
  const matches = messages.filter((m) => {
    m.words ??= [verdict(m)[0], keyOf(m), m.csb_id, nameOf(m.initiator), nameOf(m.responder), ...groupsOf(m), place(m.source),
      ...m.findings.map((finding) => finding.code)].join("\n").toLowerCase();
    return m.words.includes(wanted);
  });
  const rows = matches.slice(0, MAX_ROWS).map((m) => {
    const [word, colour] = verdict(m);
    m.row = make("tr", "", make("td", "number", m.number), make("td", colour, word), make("td", "mono", keyOf(m)), make("td", "mono", m.csb_id),
      make("td", "", nameOf(m.responder)), make("td", "", groupsOf(m)[0]), make("td", "quiet", place(m.source)));
    return onActivate(m.row, () => drawMessage(m));
  });
  $("#list tbody").replaceChildren(...rows);
  $("#shown").textContent = known(count(matches.length, "message"), matches.length > rows.length && `the first ${rows.length.toLocaleString("en")} listed`);
  if (matches.length) drawMessage(matches[0]);
  $("#detail").hidden = !matches.length;
}

function factsOf({ source, key, ...message }) {
  const party = (it) => known(nameOf(it), it.hidden && it.uri && "hidden", it.kms && `KMS ${it.kms}`, it.period != null && `period ${it.period}`);
  const parameters = key?.parameters;
  return [
    ["Packet", source.from && known(`${source.from} to ${source.to}`, source.transport, source.time)],
    ["Document", known(source.group, source.temporary_group && `regrouped into ${source.temporary_group}`, source.id && `id ${source.id}`)],
    ["Made", message.timestamp],
    ["From", party(message.initiator)],
    ["To", party(message.responder)],
    ["Signature", message.signature],
    ["Key", key ? known(keyOf({ ...message, key }), key.value, `opened with the ${key.opened_with.replace("-keys", "'s keys").replace("-", " ")}`) : "not opened"],
    ["Status", parameters && known(parameters.revoked ? "revoked" : "usable", `from ${parameters.activation}`,
      parameters.expiry && `until ${parameters.expiry}`, parameters.security_gateway && "shared with a security gateway")],
    ["Name", parameters?.text],
    ["Groups", parameters?.group_ids.join(", ")],
    ...(key?.srtp ?? []).map((it) => [`SRTP, CS ID ${it.cs_id}`, `${it.talker}: key ${it.master_key}, salt ${it.master_salt}, MKI ${it.mki}`]),
  ].filter(([, value]) => value);
}

function drawMessage(message) {
  $("#list .selected")?.classList.remove("selected");
  message.row.classList.add("selected");
  const [word, colour] = verdict(message);
  $("#detail h3").replaceChildren(make("span", "", `Message ${message.number}, ${place(message.source)}: `), make("span", colour, word));
  $("#detail dl").replaceChildren(...factsOf(message).flatMap(([name, value]) => [make("dt", "", name), make("dd", "", value)]));
  $("#detail ul").replaceChildren(...message.findings.map((finding) => findingItem(finding)));
  drawOctets(message);
}

/** The tree beside the octets. Pointing at either lights up both. */
function drawOctets({ octets, tree }) {
  const cells = (octets.match(/../g) ?? []).slice(0, tree.at(-1)?.range.end).map((pair) => make("span", "", pair));
  const lines = document.createDocumentFragment();
  for (let at = 0; at < cells.length; at += 16) {
    lines.append(make("div", "", make("span", "quiet", String(at).padStart(4)), ...cells.slice(at, at + 16)));
  }
  let lit = [];
  const drawField = (field) => {
    const { start, end } = field.range;
    const [label, own] = [make("p", "", field.name, make("span", "", field.value)), cells.slice(start, end)];
    label.title = `offset ${start}, ${count(end - start, "octet")}`;
    label.tabIndex = 0;
    const light = () => {
      for (const element of lit) element.classList.remove("lit");
      lit = [label, ...own];
      for (const element of lit) element.classList.add("lit");
    };
    label.onmouseover = label.onfocus = light;
    label.onclick = () => own[0]?.scrollIntoView({ block: "nearest" });
    // The children come later, so the innermost field gets each octet.
    for (const cell of own) Object.assign(cell, { onmouseover: light, title: visible(field.name) });
    const element = make("div", "", label);
    for (const child of field.children ?? []) element.append(drawField(child));
    return element;
  };
  tree.forEach(({ range }, at) => cells.slice(range.start, range.end).forEach((cell) => cell.classList.toggle("odd", at % 2)));
  $("#tree").replaceChildren(...tree.map(drawField));
  $("#octets").replaceChildren(lines);
}

drawSummary();
drawFindings();
drawTimeline();
drawList();
$("#filter").oninput = drawList;
$("#messages").hidden = !messages.length;
$("#browser").hidden = messages.length === 1;
