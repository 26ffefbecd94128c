// Keys over time: each group's as they were issued, and each radio's as it was sent them.

const MAX_LANES = 500;
const MAX_MARKS = 200;
const MAX_RADIOS = 100;

/** Draws on one scale, which holds all of `times`. */
function scaleOver(times, leastMargin) {
  times = times.filter(Number.isFinite);
  if (!times.length) return null;
  // Expiries years away would squeeze all else into a corner, so bars just run off the edge.
  const [first, last] = [times.reduce((a, b) => Math.min(a, b)), times.reduce((a, b) => Math.max(a, b))];
  const margin = Math.max((last - first) / 20, leastMargin);
  const [start, end] = [first - margin, last + 2 * margin];
  const percent = (time) => (100 * (Math.min(Math.max(time, start), end) - start)) / (end - start);
  const mark = (className, from, until) => {
    if (!(from < (until ?? Infinity) && from < end)) return null;
    const element = make("i", className);
    element.style.left = `${percent(from)}%`;
    if (until) element.style.width = `${percent(until) - percent(from)}%`;
    return element;
  };
  const labels = [start, (start + end) / 2, end].map((time) => make("span", "", date(time)));
  return { start, end, mark, axis: make("div", "lane axis", make("span", "quiet", "UTC"), make("div", "track", ...labels)) };
}

const lane = (label, note, marks) =>
  make("div", "lane", make("span", "", make("code", "", label), " ", make("span", "quiet", note)), make("div", "track", ...marks));

/** For each group, its keys by ID. Messages that were not opened share one lane. */
function gatherKeys() {
  const groups = new Map();
  for (const message of messages.filter((m) => m.purpose && m.timestamp && !["failed", "incomplete"].includes(m.verdict))) {
    const [sent, parameters, id] = [Date.parse(message.timestamp), message.key?.parameters, message.key?.id];
    const label = id ? keyOf(message) : `${message.purpose}, ID unknown`;
    for (const group of groupsOf(message)) {
      const keys = groups.get(group) ?? groups.set(group, new Map()).get(group);
      const key = keys.get(label) ?? keys.set(label, { label, id, purpose: message.purpose, sent: [], messages: [] }).get(label);
      key.sent.push(sent);
      key.messages.push(message);
      if (!parameters || !id) continue;
      key.from ??= Date.parse(parameters.activation);
      key.rank = Math.max(key.rank ?? -Infinity, Date.parse(message.rank));
      if (parameters.expiry) key.until = Date.parse(parameters.expiry);
      if (parameters.revoked) key.revoked = Math.min(key.revoked ?? sent, sent);
    }
  }
  return [...groups].sort(([a], [b]) => a.localeCompare(b)).map(([group, keys]) => [group, [...keys.values()]]);
}

const groupKeys = gatherKeys();

/** The filter hides keys. What took over from a key is judged by all of them. */
function drawGroups(admits) {
  const isShown = (key) => key.messages.some((message) => admits(facetsOf(message)));
  const groups = groupKeys.map(([group, all]) => [group, all, all.filter(isShown)]).filter(([, , keys]) => keys.length);
  const scale = scaleOver(groups.flatMap(([, , keys]) => keys.flatMap((key) => [key.from, ...key.sent])), 60e3);
  $("#groups").replaceChildren();
  if (!scale) return;
  const { start, end, mark, axis } = scale;
  $("#groups").append(axis);
  let lanes = 0;
  for (const [group, all, keys] of groups) {
    if (lanes >= MAX_LANES) break;
    $("#groups").append(make("h3", "", group));
    for (const key of keys.sort((a, b) => (a.from ?? end) - (b.from ?? end)).slice(0, MAX_LANES)) {
      const over = Math.min(key.until ?? end, key.revoked ?? end);
      const takesOver = (next) => next.purpose === key.purpose && next.rank > key.rank && !(next.revoked <= next.from);
      const takeover = all.filter(takesOver).reduce((time, next) => Math.min(time, next.from), end);
      const superseded = Math.min(Math.max(takeover, key.from ?? start), over);
      const ticks = [...new Set(key.sent)].slice(0, MAX_MARKS).map((time) => mark("tick", time));
      const row = lane(key.label, count(key.sent.length, "message"), [mark("bar", key.from, superseded),
        key.from && mark("bar superseded", superseded, over), key.revoked && mark("bar revoked", key.revoked, end), ...ticks]);
      row.title = known(key.from && `active from ${date(key.from)}`, key.until && `expires ${date(key.until)}`, key.revoked && `revoked ${date(key.revoked)}`);
      $("#groups").append(key.id ? onActivate(row, () => setFilter("key", key.id)) : row);
      lanes++;
    }
  }
  if (lanes < groups.reduce((sum, [, , keys]) => sum + keys.length, 0)) $("#groups").append(make("p", "quiet", "Further keys are not drawn."));
}

function facetsOfEvent(radio, event) {
  const first = Date.parse(event.time);
  const last = event.until ? Date.parse(event.until) : event.event === "active" ? Infinity : first;
  return { user: [radio.user], group: event.groups, key: [event.key_id, event.csb_id], verdict: [event.verdict], first, last };
}

function drawLanes(events) {
  const isSeen = (event) => !["active", "ended"].includes(event.event);
  const seen = events.some(isSeen) ? events.filter(isSeen) : events;
  const scale = scaleOver(seen.flatMap((event) => [Date.parse(event.time), isSeen(event) ? Date.parse(event.until) : NaN]), 500);
  if (!scale) return [];
  const markOf = (event) => {
    const [from, until, amiss] = [Date.parse(event.time), event.until && Date.parse(event.until), event.warnings.length ? " amiss" : ""];
    if (event.event === "active") return scale.mark("bar", from, until ?? scale.end);
    if (event.event === "transmitted") return scale.mark(`burst${amiss}`, from, Math.max(until, from + 1));
    if (event.event === "revocation" && !amiss) return scale.mark("bar revoked", from, scale.end);
    return event.event === "ended" ? null : scale.mark(`tick${amiss}`, from);
  };
  const byKey = Map.groupBy(events, (event) => `${event.purpose ?? "Key"} ${event.key_id ?? "unknown"}`);
  const lanes = [...byKey].slice(0, MAX_LANES).map(([label, own]) =>
    lane(label, known(...new Set(own.flatMap((event) => event.groups))), own.slice(0, MAX_MARKS).map(markOf)));
  return [scale.axis, ...lanes];
}

function eventItem(event) {
  const seconds = event.packets && event.until && `${((Date.parse(event.until) - Date.parse(event.time)) / 1000).toFixed(1)} s`;
  const facts = known(seconds, event.packets && count(event.packets, "packet"), shortPlace(event));
  const message = event.message && messages.find((it) => it.number === event.message);
  const link = event.message && make("span", VERDICTS[event.verdict], `#${event.message} ${event.verdict}`);
  if (message) onActivate(link, () => showMessage(message));
  return make("li", "", make("time", "mono quiet", date(Date.parse(event.time))),
    make("div", "", event.text, " ", make("span", "quiet", facts), " ", link, ...event.warnings.map((it) => make("p", "error", it))));
}

function drawRadios(admits) {
  const warningsOf = (events) => events.reduce((sum, event) => sum + event.warnings.length, 0);
  const radios = data.radios
    .map((radio) => ({ ...radio, events: radio.events.filter((event) => admits(facetsOfEvent(radio, event))) }))
    .filter((radio) => radio.events.length)
    .sort((a, b) => !!warningsOf(b.events) - !!warningsOf(a.events));
  const drawRadio = ({ user, addresses, events }) => {
    const warnings = warningsOf(events);
    const element = make("details", "", make("summary", "", make("b", "", user), " ",
      make("span", "quiet", known(...addresses, count(events.length, "event"))), " ", make("span", "error", warnings ? count(warnings, "warning") : null)));
    const fill = () => element.children.length === 1 && element.append(...drawLanes(events), make("ul", "", ...events.slice(0, MAX_ROWS).map(eventItem)),
      make("p", "quiet", events.length > MAX_ROWS ? "Further events are not listed." : null));
    element.ontoggle = fill;
    element.open = radios.length <= 3;
    if (element.open) fill();
    return element;
  };
  $("#radios > div").replaceChildren(...radios.slice(0, MAX_RADIOS).map(drawRadio));
  $("#radios h2 span").textContent = known(count(radios.length, "radio"), radios.length > MAX_RADIOS && `the first ${MAX_RADIOS} listed`);
}
