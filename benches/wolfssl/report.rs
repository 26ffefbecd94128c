//! The comparison as a Markdown table and as a chart.

use std::fmt::Write;

/// CPU microseconds for one operation.
#[derive(Clone, Copy)]
pub(crate) struct Times {
    best: f64,
    median: f64,
}

impl Times {
    pub(crate) fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        Self {
            best: samples[0],
            median: samples[samples.len() / 2],
        }
    }

    /// The better of two builds, figure by figure.
    pub(crate) fn lesser(self, other: Self) -> Self {
        Self {
            best: self.best.min(other.best),
            median: self.median.min(other.median),
        }
    }
}

pub(crate) struct Row {
    pub(crate) name: &'static str,
    pub(crate) ours: Times,
    pub(crate) theirs: Times,
}

impl Row {
    fn speedup(&self) -> Times {
        Times {
            best: self.theirs.best / self.ours.best,
            median: self.theirs.median / self.ours.median,
        }
    }
}

pub(crate) fn table(rows: &[Row]) -> String {
    let line = |cells: [&str; 4]| {
        format!(
            "| {:<36} | {:>15} | {:>15} | {:>13} |\n",
            cells[0], cells[1], cells[2], cells[3]
        )
    };
    let mut table = line([
        "One core, best / median",
        "wolfSSL, µs",
        "gktp, µs",
        "Speed-up",
    ]);
    table += &line(["---", "---:", "---:", "---:"]);
    for row in rows {
        let [theirs, ours] =
            [row.theirs, row.ours].map(|times| format!("{:.0} / {:.0}", times.best, times.median));
        let Times { best, median } = row.speedup();
        table += &line([
            row.name,
            &theirs,
            &ours,
            &format!("{best:.1}× / {median:.1}×"),
        ]);
    }
    table
}

/// Bars for the median speed-up, which grow left or right from wolfSSL on a logarithmic scale.
pub(crate) fn chart(machine: &str, rows: &[Row]) -> String {
    let x = |speedup: f64| 370.0 + 62.0 * speedup.log2();
    let bottom = 64 + 28 * rows.len();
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
    for (row, y) in rows.iter().zip((68..).step_by(28)) {
        let speedup = row.speedup().median;
        let (left, right) = (x(speedup.min(1.0)), x(speedup.max(1.0)));
        let (colour, baseline) = (if speedup < 1.0 { "#c2410c" } else { "#1d4ed8" }, y + 14);
        let _ = writeln!(svg, r#"<text x="16" y="{baseline}">{}</text>"#, row.name);
        let _ = writeln!(
            svg,
            r#"<path d="M{left:.0} {y}H{right:.0}v18H{left:.0}z" fill="{colour}"/>"#
        );
        let _ = writeln!(
            svg,
            r#"<text x="{:.0}" y="{baseline}">{speedup:.1}×</text>"#,
            right + 6.0
        );
    }
    svg + "</svg>\n"
}
