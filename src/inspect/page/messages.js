// The list of messages, and the one that is chosen.

/** Each column's title, its class, its text, and what it sorts by if not by that. */
const COLUMNS = [
  ["#", "number", (m) => m.number],
  ["Verdict", "", (m) => m.verdict, (m) => Object.keys(VERDICTS).indexOf(m.verdict)],
  ["Time", "mono", (m) => date(timeOf(m)), (m) => timeOf(m) || 0],
  ["Key", "mono", keyOf],
  ["Responder", "", (m) => nameOf(m.responder)],
  ["Group", "", (m) => groupsOf(m)[0] ?? ""],
  ["Found in", "quiet", (m) => shortPlace(m.source)],
];
const collator = new Intl.Collator("en", { numeric: true });
let [sorted, direction, matches] = [0, 1, []];

function startList() {
  $("#list thead tr").append(...COLUMNS.map(([title], column) => {
    const button = make("button", "", title);
    button.onclick = () => {
      [sorted, direction] = [column, column === sorted ? -direction : 1];
      drawRows();
    };
    return make("th", "", button);
  }));
}

function drawList(admits) {
  matches = messages.filter((message) => admits(facetsOf(message)));
  $("#shown").textContent = known(`${matches.length.toLocaleString("en")} of ${messages.length.toLocaleString("en")}`,
    matches.length > MAX_ROWS && `the first ${MAX_ROWS.toLocaleString("en")} listed`);
  drawRows();
}

function drawRows() {
  const [, className, text, rank = text] = COLUMNS[sorted];
  // A run of digits in hex is no number.
  const byText = className === "mono" ? (a, b) => (a > b) - (a < b) : collator.compare;
  const compare = (a, b) => (typeof a === "number" ? a - b : byText(a, b));
  matches.sort((a, b) => direction * compare(rank(a), rank(b)) || a.number - b.number);
  [...$("#list thead tr").children].forEach((title, column) =>
    title.setAttribute("aria-sort", column !== sorted ? "none" : direction > 0 ? "ascending" : "descending"));
  $("#list tbody").replaceChildren(...matches.slice(0, MAX_ROWS).map((m) => {
    m.row = make("tr", "", ...COLUMNS.map(([title, className, text]) => make("td", title === "Verdict" ? VERDICTS[m.verdict] : className, text(m))));
    return onActivate(m.row, () => showMessage(m, "nearest"));
  }));
  $("#detail").hidden = true;
  if (matches.length) drawMessage(matches[0]);
}

function showMessage(message, block = "start") {
  drawMessage(message);
  $("#detail h3").scrollIntoView({ block });
}

function sipOf({ method, status, reason, from, to, call_id, response }) {
  const answer = response && known(`answered ${response.status} ${response.reason}`, place(response));
  return known(status ? `${status} ${reason} to ${method ?? "a request"}` : method, from && `from ${from}`, to && `to ${to}`,
    call_id && `Call-ID ${call_id}`, answer);
}

function factsOf({ source, key, ...message }) {
  const party = (it) => known(nameOf(it), it.hidden && it.uri && "hidden", it.kms && `KMS ${it.kms}`, it.period != null && `period ${it.period}`);
  const parameters = key?.parameters;
  return [
    ["Packet", source.from && known(`${source.from} to ${source.to}`, source.transport, source.time)],
    ["Document", known(source.group, source.temporary_group && `regrouped into ${source.temporary_group}`, source.id && `id ${source.id}`)],
    ["SIP", source.sip && sipOf(source.sip)],
    ["Made", message.timestamp],
    ["From", party(message.initiator)],
    ["To", party(message.responder)],
    ["Signature", message.signature],
    ["Key", key ? known(keyOf({ ...message, key }), key.value, `opened with the ${key.opened_with.replace("-keys", "'s keys").replace("-", " ")}`) : "not opened"],
    ["Status", key?.status.replace("refused", "to be refused").replace("unverified", "not verified").replaceAll("-", " ")],
    ["It states", parameters && known(parameters.revoked && "revoked", `from ${parameters.activation}`,
      parameters.expiry && `until ${parameters.expiry}`, parameters.security_gateway && "shared with a security gateway")],
    ["Name", parameters?.text],
    ["Groups", parameters?.group_ids.join(", ")],
    ...(key?.srtp ?? []).map((it) => [`SRTP, CS ID ${it.cs_id}`, `${it.talker}: key ${it.master_key}, salt ${it.master_salt}, MKI ${it.mki}`]),
  ].filter(([, value]) => value);
}

function drawMessage(message) {
  $("#list .selected")?.classList.remove("selected");
  message.row?.classList.add("selected");
  $("#detail").hidden = false;
  $("#detail h3").replaceChildren(make("span", "", `Message ${message.number}, ${place(message.source)}: `),
    make("span", VERDICTS[message.verdict], message.verdict));
  $("#detail dl").replaceChildren(...factsOf(message).flatMap(([name, value]) => [make("dt", "", name), make("dd", "", value)]));
  $("#detail ul").replaceChildren(...message.findings.map((finding) => findingItem(finding)));
  drawOctets(message);
}

/** The tree beside the octets. Pointing at either lights up both. */
function drawOctets({ octets, tree }) {
  const cells = (octets.match(/../g) ?? []).slice(0, tree.at(-1)?.range.end).map((pair) => make("span", "", pair));
  const lines = document.createDocumentFragment();
  const width = matchMedia("(max-width: 640px)").matches ? 8 : 16;
  for (let at = 0; at < cells.length; at += width) {
    lines.append(make("div", "", make("span", "quiet", String(at).padStart(4)), ...cells.slice(at, at + width)));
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
