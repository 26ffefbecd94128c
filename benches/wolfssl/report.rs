//! The comparison as a Markdown table and as a chart.

use std::fmt::Write;

use gktp::crypto::Backend;

/// Median CPU microseconds for one operation.
pub(crate) struct Row {
    pub(crate) name: &'static str,
    /// For each back end.
    pub(crate) ours: Vec<f64>,
    /// Of the faster build.
    pub(crate) theirs: f64,
}

pub(crate) fn table(backends: &[Backend], rows: &[Row]) -> String {
    let names = String::from_iter(backends.iter().map(|it| format!(" `{it}` |")));
    let rules = "---:|".repeat(1 + backends.len());
    let mut table = format!("| One core: speed-up, and µs | wolfSSL |{names}\n|---|{rules}\n");
    for Row { name, ours, theirs } in rows {
        let cell = |ours: &f64| format!(" {:.1}× ({ours:.0}) |", theirs / ours);
        let cells = String::from_iter(ours.iter().map(cell));
        let _ = writeln!(table, "| {name} | {theirs:.0} |{cells}");
    }
    table
}

/// Bars for the median speed-up, which grow left or right from wolfSSL on a logarithmic scale.
pub(crate) fn chart(machine: &str, backends: &[Backend], rows: &[Row]) -> String {
    let x = |speedup: f64| 350.0 + 60.0 * speedup.log2();
    let height = 14 * backends.len() + 12;
    let bottom = 64 + height * rows.len();
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 {}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-size="16" font-weight="bold">Speed relative to wolfSSL 5.9.4, one core, median</text>
<text x="16" y="46" fill="#555">{}</text>
"##,
        bottom + 30,
        machine.replace('&', "&amp;").replace('<', "&lt;"),
    );
    for tick in [0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0] {
        let (x, colour) = (x(tick), if tick == 1.0 { "#333" } else { "#ddd" });
        let _ = writeln!(svg, r##"<path d="M{x} 60V{bottom}" stroke="{colour}"/>"##);
        let _ = writeln!(
            svg,
            r##"<text x="{x}" y="{}" text-anchor="middle" fill="#555">{tick}×</text>"##,
            bottom + 18
        );
    }
    for (row, top) in rows.iter().zip((68..).step_by(height)) {
        let _ = writeln!(
            svg,
            r#"<text x="16" y="{}">{}</text>"#,
            top + height / 2,
            row.name
        );
        let bars = (backends.iter().zip(&row.ours)).zip(["#1d4ed8", "#60a5fa", "#94a3b8"]);
        for (((backend, ours), colour), y) in bars.zip((top..).step_by(14)) {
            let speedup = row.theirs / ours;
            let (left, right) = (x(speedup.min(1.0)), x(speedup.max(1.0)));
            let _ = writeln!(
                svg,
                r#"<path d="M{left:.0} {y}H{right:.0}v12H{left:.0}z" fill="{colour}"/><text x="{:.0}" y="{}" font-size="11">{speedup:.1}× {backend}</text>"#,
                right + 6.0,
                y + 10
            );
        }
    }
    svg + "</svg>\n"
}
