// The form that chooses what is shown. It asks what the command's flags ask, but takes parts of names.

const form = $("#filter");

/** The things that a message is found by. */
const facetsOf = (m) => (m.facets ??= {
  user: [nameOf(m.initiator), nameOf(m.responder), m.source.sip?.from, m.source.sip?.to],
  group: [m.source.group, m.source.temporary_group, ...(m.key?.parameters?.group_ids ?? [])],
  key: [m.key?.id, m.csb_id],
  verdict: [m.verdict],
  text: [place(m.source), m.source.sip?.call_id, m.purpose, ...m.findings.map((finding) => finding.code)],
  first: timeOf(m),
  last: timeOf(m),
});

/** A test for facets, from what the form holds now. A facet that is left out is not asked for. */
function currentFilter() {
  const value = (name) => form.elements[name].value.trim().toLowerCase().replace(/^0x/, "");
  const wanted = ["user", "group", "key", "verdict", "text"].map((name) => [name, value(name)]).filter(([, text]) => text);
  const [since, until] = ["since", "until"].map((name) => form.elements[name].value).map((it) => (it ? Date.parse(`${it}Z`) : null));
  return (facets) =>
    wanted.every(([name, text]) => facets[name]?.some((it) => it?.toLowerCase().includes(text)) ?? true) &&
    (since === null || facets.last >= since) && (until === null || facets.first < until);
}

function setFilter(name, value) {
  form.elements[name].value = value;
  form.dispatchEvent(new Event("input"));
  form.parentElement.scrollIntoView();
}

function startFilter(draw) {
  const offer = (list, values) =>
    list.append(...[...new Set(values)].filter(Boolean).sort().slice(0, MAX_ROWS).map((it) => make("option", "", it)));
  offer($("#users"), [...data.radios.map((radio) => radio.user), ...messages.flatMap((m) => facetsOf(m).user)]);
  offer($("#group-ids"), messages.flatMap((m) => facetsOf(m).group));
  offer($("#key-ids"), messages.map((m) => m.key?.id));
  form.elements.verdict.append(...Object.keys(VERDICTS).map((it) => make("option", "", it)));
  form.oninput = () => draw(currentFilter());
  // The fields are emptied only after this event.
  form.onreset = () => draw(() => true);
  form.onsubmit = (event) => event.preventDefault();
  draw(currentFilter());
}
