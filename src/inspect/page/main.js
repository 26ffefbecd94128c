// The summary and the findings, and the start of all else.

function drawSummary() {
  const { messages: total, verified, opened, deviating, failed, incomplete } = data.summary;
  const files = [...new Set([...messages, ...data.notices].map((item) => item.source.file))];
  $("#inputs").append(visible(known(...files.slice(0, 3), files.length > 3 && count(files.length - 3, "more file"))));
  const tiles = [[total, "found"], [verified, "validly signed"], [opened, "opened"],
    [deviating, "deviating", "deviation"], [failed, "failed", "error"], ...(incomplete ? [[incomplete, "incomplete", "deviation"]] : [])];
  for (const [n, label, colour] of tiles) {
    $("#summary").append(make("div", "", make("b", n ? colour : "", n.toLocaleString("en")), label));
  }
  const gaps = [
    data.filtered && `The command's filter hid ${count(data.filtered, "message")}. The counts include them.`,
    messages.length + data.filtered < total && `The page is full: it counts all messages, but shows ${count(messages.length, "message")}.`,
    data.omitted && `The radios' time lines are full, and lack the last ${data.omitted.toLocaleString("en")} messages and streams.`,
  ].filter(Boolean);
  $("#omitted").hidden = !gaps.length;
  $("#omitted").append(gaps.join(" "));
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
    $("#findings tbody").append(onActivate(row, () => setFilter("text", code)));
  }
  $("#notices").append(...data.notices.slice(0, MAX_ROWS).map((n) => findingItem(n.finding, `${place(n.source)}: `)));
  $("#findings").hidden = !rows.length;
}

drawSummary();
drawFindings();
startList();
startFilter((admits) => [drawGroups, drawRadios, drawList].forEach((draw) => draw(admits)));
$("#timeline").hidden = !groupKeys.length && !data.radios.length;
$("#radios").hidden = !data.radios.length;
$("#messages").hidden = !messages.length;
$("search").hidden = messages.length <= 1 && data.radios.length <= 1;
$("#list").hidden = messages.length === 1;
